# Records R's Cox models of the cohort in ../weighted. Run it in this folder: Rscript answers.R
library(survival)
d <- read.csv("../weighted/persons.csv")
d$event <- d$fate == "onset"
p <- fitted(glm(treated ~ years + sex, binomial, d, control = glm.control(1e-14, 100)))
d$w <- ifelse(d$treated == 1, mean(d$treated) / p, (1 - mean(d$treated)) / (1 - p))
rows <- tmerge(d, d, id = id, flu = event(time, event), ill = tdc(worse))
# Nobody is at risk from day 20 to 30.
paused <- subset(survSplit(Surv(tstart, tstop, flu) ~ ., rows, cut = c(20, 30), episode = "part"), part != 2)
# A second outcome that repeats: on getting worse, and again at an onset.
again <- tmerge(d, d, id = id, visit = event(time, event))
again <- tmerge(again, d, id = id, visit = event(worse))

answers <- list()
tight <- coxph.control(eps = 1e-11, toler.chol = 1e-13)
keep <- function(name, fit) {
  limits <- summary(fit)$conf.int
  answers[[name]] <<- c(t(limits[, c(1, 3, 4), drop = FALSE]))
  invisible(fit)
}
terms <- Surv(tstart, tstop, flu) ~ treated + ill + years
fit <- keep("efron", coxph(terms, rows, control = tight))
answers$tests <- c(2 * diff(fit$loglik), fit$score, summary(fit)$coefficients[, "z"]^2, AIC(fit))
answers$proportional_hazards <- cox.zph(fit)$table[, "chisq"]
keep("breslow", coxph(terms, rows, ties = "breslow", control = tight))
fit <- keep("strata", coxph(update(terms, ~ . + strata(sex)), rows, control = tight))
answers$proportional_strata <- cox.zph(fit)$table[, "chisq"]
keep("age", coxph(Surv(tstart + lived, tstop + lived, flu) ~ treated + ill + years, rows, control = tight))
keep("paused", coxph(terms, paused, control = tight))
keep("robust", coxph(terms, rows, cluster = id, control = tight))
keep("weighted", coxph(terms, rows, weights = w, cluster = id, control = tight))
keep("repeated", coxph(Surv(tstart, tstop, visit) ~ treated + years, again, cluster = id, control = tight))
keep("women", coxph(terms, subset(rows, sex == "F"), control = tight))
keep("interaction", coxph(Surv(tstart, tstop, flu) ~ treated * ill, rows, control = tight))
answers$log_rank <- survdiff(Surv(time + id / 1000, event) ~ treated, d)$chisq

numbers <- sapply(answers, function(values) paste(sprintf("%.12g", values), collapse = ", "))
writeLines(c("{", paste0(' "', names(answers), '": [', numbers, "]", c(rep(",", length(answers) - 1), "")), "}"), "answers.json")
