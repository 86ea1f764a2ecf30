# Simulates a cohort and records R's weighted estimates. Run it in this folder: Rscript answers.R
# Where R has no robust variance of its own, the infinitesimal jackknife is taken by numerical derivatives.
library(survival)
set.seed(17)
n <- 300
d <- data.frame(id = 1:n, years = round(rnorm(n, 60, 10), 2), sex = sample(c("F", "M"), n, TRUE))
d$treated <- rbinom(n, 1, plogis(-0.9 + 0.06 * (d$years - 60) + 0.5 * (d$sex == "M")))
d$lived <- sample(0:30, n, TRUE)
d$worse <- ceiling(rexp(n, 1 / 50))
onset <- ceiling(rexp(n, exp(0.04 * (d$years - 60) + 0.4 * d$treated) / 60))
died <- ceiling(rexp(n, 1 / 200))
left <- pmin(ceiling(rexp(n, 1 / 250)), d$worse + ceiling(rexp(n, (1 + 2 * d$treated) / 90)))
d$time <- pmin(onset, died, left, 100)
d$fate <- ifelse(died == d$time, "died", ifelse(onset == d$time, "onset", ifelse(left == d$time, "left", "end")))
write.csv(d, "persons.csv", row.names = FALSE, quote = FALSE)
d$event <- d$fate == "onset"

answers <- list()
keep <- function(name, values) answers[[name]] <<- unname(as.numeric(values))
z <- qnorm(0.975)
on_log <- function(estimate, se) exp(estimate + c(0, -z, z) * se)
jackknife <- function(estimate, rows, cluster) {
  at <- function(each, step) estimate(transform(rows, w = w * (1 + step * (cluster == each))))
  sqrt(sum(sapply(unique(cluster), function(each) (at(each, 1e-4) - at(each, -1e-4)) / 2e-4)^2))
}
ratio <- function(estimate, rows, cluster) on_log(estimate(rows), jackknife(estimate, rows, cluster))
exact <- glm.control(1e-14, 100)

logit <- predict(glm(treated ~ years + sex, binomial, d, control = exact))
p <- plogis(logit)
on <- d$treated == 1
ate <- ifelse(on, mean(on) / p, mean(!on) / (1 - p))

greedy <- function(rounds, caliper, stratum = rep(1, n)) {
  set <- rep(NA, n)
  for (round in 1:rounds) for (i in intersect(order(-logit), which(on))) {
    distance <- ifelse(!on & is.na(set) & stratum == stratum[i], abs(logit - logit[i]), Inf)
    if (min(distance) <= caliper * sd(logit)) set[c(i, which(distance < min(distance) + 1e-11)[1])] <- i
  }
  set
}
of_sets <- function(set) ifelse(is.na(set), 0, ifelse(on, 1, 1 / (table(set)[as.character(set)] - 1)))
pairs <- greedy(1, 0.2)
triples <- greedy(2, 0.1, d$sex)
weights <- list(
  ate = ate, att = ifelse(on, 1, p / (1 - p)), overlap = ifelse(on, 1 - p, p),
  capped = pmin(pmax(ate, quantile(ate, 0.05)), quantile(ate, 0.95)), pairs = of_sets(pairs), triples = of_sets(triples)
)
clusters <- list(pairs = pairs, triples = triples)

# The weights for censoring, from a row for each person and day.
days <- d[rep(1:n, d$time), ]
days$stop <- sequence(d$time)
days$start <- days$stop - 1
days$ill <- days$stop > days$worse
days$fate[days$stop < days$time] <- "end"
days$event <- days$fate == "onset"
hazard <- function(formula) fitted(glm(formula, poisson, days, control = exact))
growth <- hazard(fate == "left" ~ treated * ill) - hazard(fate == "left" ~ treated)
so_far <- ave(growth, days$id, FUN = cumsum) - growth
days$w <- exp(ave(so_far, days$id, days$start %/% 10, FUN = function(values) values[1]))
steps <- days[days$stop %% 10 == 0 | days$stop == days$time, ]
steps$start <- (steps$stop - 1) %/% 10 * 10

cohorts <- lapply(weights, function(w) transform(d, w = as.numeric(w), start = 0, stop = time)[w > 0, ])
cohorts$staying <- steps
cohorts$both <- transform(steps, w = w * ate[id])

curve <- function(rows, ...) {
  survfit(Surv(start, stop, factor(fate, c("end", "onset", "died"))) ~ 1, rows, weights = w, id = id, conf.type = "log-log", ...)
}
# Written out, as survival 3.5's curves of several states go wrong when a person's weight changes.
risk <- function(rows, arm) with(rows[rows$treated == arm, ], {
  share <- function(how) sapply(1:50, function(t) sum(w[stop == t & fate == how]) / sum(w[start < t & stop >= t]))
  sum(c(1, cumprod(1 - share("onset") - share("died")))[1:50] * share("onset"))
})
rate <- function(rows, arm) with(rows[rows$treated == arm, ], sum(w * event) / sum(w * (stop - start)))
for (name in names(cohorts)) {
  rows <- cohorts[[name]]
  rows$fate[rows$fate == "left"] <- "end"
  cluster <- if (name %in% names(clusters)) clusters[[name]][rows$id] else rows$id
  record <- function(what, values) keep(paste(name, what), values)
  record("counts", c(sum(rows$event & !rows$treated), length(unique(rows$id[!rows$treated]))))
  record("rate", ratio(function(rows) log(rate(rows, 0)), rows, cluster))
  record("rate_ratio", ratio(function(rows) log(rate(rows, 1) / rate(rows, 0)), rows, cluster))
  record("poisson", ratio(function(rows) {
    coef(glm(event ~ treated + sex + offset(log(stop - start)), quasipoisson, rows, w, control = exact))[2]
  }, rows, cluster))
  rows$cluster <- cluster
  free <- summary(survfit(
    Surv(start, stop, event) ~ 1, rows[!rows$treated, ], weights = w, id = id, cluster = cluster, robust = TRUE, conf.type = "log-log"
  ), 50)
  record("kaplan_meier", 1 - c(free$surv, free$upper, free$lower))
  others <- rows[!rows$treated, ]
  log_log <- ratio(function(rows) log(-log(risk(rows, 0))), others, others$cluster)
  record("aalen_johansen", exp(-log_log[c(1, 3, 2)]))
  record("risk_ratio", ratio(function(rows) log(risk(rows, 1) / risk(rows, 0)), rows, cluster))
  record("risk_difference", risk(rows, 1) - risk(rows, 0))
  mean_of <- function(rows) summary(survfit(Surv(start, stop, event) ~ 1, rows, weights = w, id = id), rmean = 50)$table[["rmean"]]
  record("restricted_mean", mean_of(others) + c(0, -z, z) * jackknife(mean_of, others, others$cluster))
}

rows <- transform(cohorts$ate, fate = ifelse(fate == "left", "end", fate))
own <- summary(curve(rows[!rows$treated, ]), 50)
keep("survfit competing", c(own$pstate[, 2], own$lower[, 2], own$upper[, 2]))
late <- summary(survfit(Surv(lived, lived + time, event) ~ 1, rows, weights = w, id = id, robust = TRUE, conf.type = "log-log"), 60)
keep("late entry", 1 - c(late$surv, late$upper, late$lower))
share <- function(rows, arm) with(rows[rows$treated == arm, ], sum(w * (event & time <= 50)) / sum(w))
keep("proportions", ratio(function(rows) log(share(rows, 1) / share(rows, 0)), rows, rows$id))
keep("weighted median", unlist(quantile(survfit(Surv(time, event) ~ 1, rows, weights = w, robust = TRUE, id = id, conf.type = "log-log"), 0.5)))

plain <- survfit(Surv(time, event) ~ 1, d, conf.type = "log-log")
keep("median_time", unlist(quantile(plain, 0.5)))
keep("median_follow_up", quantile(survfit(Surv(time, !event) ~ 1, d), 0.5)$quantile)
table <- summary(plain, rmean = 50)$table
keep("restricted_mean", table[["rmean"]] + c(0, -z, z) * table[["se(rmean)"]])
all <- transform(rows, w = 1)
lost <- function(rows) summary(curve(rows, se.fit = FALSE), rmean = 50)$table["onset", "rmean"]
keep("restricted_mean_time_lost", lost(all) + c(0, -z, z) * jackknife(lost, all, all$id))

spread <- sqrt((var(d$years[on]) + var(d$years[!on])) / 2)
smd <- function(w) (weighted.mean(d$years[on], w[on]) - weighted.mean(d$years[!on], w[!on])) / spread
keep("balance", c(smd(rep(1, n)), smd(ate), smd(weights$pairs)))
keep("spread", c(sum(ate[on])^2 / sum(ate[on]^2), max(ate[on]), quantile(ate[on], 0.99)))
keep("unmatched", c(sum(on & is.na(pairs)), mean(d$years[on & is.na(pairs)])))

lines <- sapply(names(answers), function(name) sprintf(' "%s": [%s]', name, toString(sprintf("%.12g", answers[[name]]))))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "answers.json")
