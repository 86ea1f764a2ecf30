// Sends each answer to the server, and shows the page that comes back without losing the user's place.
"use strict";

const byId = (id) => document.getElementById(id);
let sending = Promise.resolve();
let previewing = false;
let previewWanted = false;

async function fetched(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The page has been stopped. Start it again with: persontime open");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.text();
}

function complain(error) {
  byId("trouble").textContent = error.message;
  byId("trouble").scrollIntoView();
}

function keepingFocus(change, otherwise) {
  const focused = document.activeElement.id;
  change();
  (byId(focused) || byId(otherwise))?.focus({ preventScroll: true });
}

// Requests go one after another, so that the answers arrive in the order in which they were given.
function send(address, body, then) {
  sending = sending
    .then(async () => {
      document.body.setAttribute("aria-busy", "true");
      const page = new DOMParser().parseFromString(await fetched(address, { method: "POST", body }), "text/html");
      const [preview, editing] = [byId("preview"), byId("editor")?.open];
      const typing = document.activeElement.matches("textarea, input:not([type])") && document.activeElement;
      byId("trouble").textContent = "";
      keepingFocus(() => document.querySelector("main").replaceWith(page.querySelector("main")), then);
      if (typing && byId(typing.id)) byId(typing.id).value = typing.value;
      if (preview) byId("preview")?.replaceWith(preview);
      if (editing && byId("editor")) byId("editor").open = true;
      refresh();
    })
    .catch(complain)
    .finally(() => document.body.removeAttribute("aria-busy"));
}

function submit(form, button) {
  // An unapplied text would otherwise be lost, or the study be run without it.
  const text = byId("text");
  if (text && text.form !== form && text.value !== text.defaultValue) submit(text.form);
  send("./", new URLSearchParams(new FormData(form, button)), form.dataset.then || "save");
}

function upload(files) {
  for (const file of files) {
    if (file.size > byId("upload").dataset.most) return complain(new Error(byId("upload").dataset.tooLarge));
    send(`upload?name=${encodeURIComponent(file.name)}`, file);
  }
}

function numberLines(wrong) {
  const count = byId("text").value.split("\n").length;
  byId("text").rows = count + 1;
  byId("lines").replaceChildren();
  for (let line = 1; line <= count; line++) {
    const number = document.createElement(line == wrong ? "mark" : "span");
    number.textContent = `${line}\n`;
    byId("lines").append(number);
  }
}

async function showPreview() {
  previewWanted = true;
  byId("preview").setAttribute("aria-busy", "true");
  if (previewing) return;
  previewing = true;
  try {
    let html;
    while (previewWanted) {
      previewWanted = false;
      html = await fetched("preview");
    }
    if (!byId("preview")) return;
    byId("preview").innerHTML = html;
    byId("preview").setAttribute("aria-busy", "false");
    placeError(byId("preview").querySelector(".error"));
  } finally {
    previewing = false;
  }
}

function placeError(error) {
  const input = error && byId(`input-${error.dataset.input}`);
  if (input) {
    input.setAttribute("aria-invalid", "true");
    byId(`${input.id}-error`).textContent = error.textContent.replace(/^.*?\.toml, line \d+: /, "");
  }
  if (error?.dataset.line) {
    byId("text-error").textContent = error.textContent;
    byId("editor").open ||= !input;
    numberLines(error.dataset.line);
  }
  if (input || error?.dataset.line) error.textContent = "Nothing can be counted until the marked mistake is mended.";
}

async function followRun() {
  if (!document.querySelector("[data-running]")) return;
  const html = await fetched("progress");
  if (document.querySelector("[data-running]")) keepingFocus(() => (byId("run").innerHTML = html));
}

function refresh() {
  if (!byId("preview")) return;
  numberLines();
  if (!document.querySelector("[data-running]")) showPreview().catch(complain);
}

document.addEventListener("change", ({ target }) => {
  if (target.id === "upload") upload([...target.files]);
  else if (target.form?.dataset.sends) submit(target.form);
});
document.addEventListener("input", ({ target }) => target.id === "text" && numberLines());
document.addEventListener("submit", (event) => {
  if ("plain" in event.target.dataset) return;
  event.preventDefault();
  submit(event.target, event.submitter);
});
for (const kind of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(kind, (event) => {
    if (!byId("upload") || !event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", kind === "dragover");
    if (kind === "drop") upload([...event.dataTransfer.files]);
  });
}
setInterval(() => followRun().catch(complain), 700);
refresh();
