"""A SQL condition in words, as far as its form is plain."""

import re
from collections.abc import Mapping
from typing import Any

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|<>|[<>!=]=|[^\W\d]\w*|\s+|.""", re.DOTALL)
_WORDS = {
    **{"=": "is", "==": "is", "<>": "is not", "!=": "is not"},
    **{"<": "is below", "<=": "is at most", ">": "is above", ">=": "is at least"},
    **{word: word for word in ("and", "or", "not", "is")},
    **{"null": "empty", "in": "is in", "between": "is between", "like": "matches"},
}


def in_words(sql: Any, study: Mapping[str, Any] | None = None) -> str:
    """Such as "drug is not off_treatment". With a study, names and levels have their labels."""
    study, said, split = study or {}, [], ""
    labels, tokens = study.get("labels", {}), _TOKEN.findall(str(sql))
    for position, token in enumerate(tokens):
        if token.lower() in _WORDS:
            said.append(f" {_WORDS[token.lower()]} ")
        elif token[0] == "'" or token.isdigit():
            text = token.strip("'")
            # Quotes go where nothing is lost without them.
            plain = text if re.fullmatch(r"[\w.%*-]+", text) else token
            said.append(study.get("level_labels", {}).get(split, {}).get(text, plain))
        else:
            is_name = token.strip('"').isidentifier() and tokens[position + 1 : position + 2] != ["("]
            split = labels.get(token.strip('"'), token.strip('"')) if is_name else split
            said.append(split if is_name else token)
    words = " ".join("".join(said).split()).replace("not is ", "is not ").replace("not matches", "does not match")
    return re.sub(r"matches ((?:[^\W_]|\.)+)%(?![\w%])", r"begins with \1", words)
