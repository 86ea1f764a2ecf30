# Records what R's survival package gives. Run it in this folder: Rscript answers.R
library(survival)

# Matched sets of 2 to 5, the first of each a case, with an exposure of three levels and a confounder.
set.seed(1)
sets <- do.call(rbind, lapply(1:80, function(set) {
  size <- sample(2:5, 1)
  smoker <- rbinom(size, 1, 0.4)
  level <- rbinom(size, 2, 0.3 + 0.3 * smoker)
  first <- order(rexp(size, exp(0.5 * level + 0.8 * smoker)))
  data.frame(set, case = as.integer(seq_len(size) == 1), level = level[first], smoker = smoker[first])
}))
write.csv(sets, "sets.csv", row.names = FALSE, quote = FALSE)

# The Stanford patients in days since acceptance, counting both the first day and the last.
heart <- read.csv("../../src/persontime/examples/stanford-heart/patients.csv", na.strings = "")
heart$days <- as.numeric(as.Date(heart$last_seen) - as.Date(heart$accepted)) + 1
heart$wait <- as.numeric(as.Date(heart$transplanted) - as.Date(heart$accepted))
rows <- tmerge(heart, heart, id, death = event(days, died), transplant = tdc(wait))

tight <- coxph.control(eps = 1e-11)
cox <- Surv(tstart, tstop, death) ~ transplant + surgery
fits <- list(
  crude = clogit(case ~ factor(level) + strata(set), sets, control = tight),
  adjusted = clogit(case ~ factor(level) + smoker + strata(set), sets, control = tight),
  efron = coxph(cox, rows, control = tight),
  breslow = coxph(cox, rows, ties = "breslow", control = tight)
)
answers <- do.call(rbind, lapply(names(fits), function(model) {
  fit <- summary(fits[[model]])
  data.frame(
    model, term = rownames(fit$conf.int), estimate = fit$conf.int[, 1], lower = fit$conf.int[, 3],
    upper = fit$conf.int[, 4], p = fit$coefficients[, 5]
  )
}))
write.csv(answers, "answers.csv", row.names = FALSE, quote = FALSE)
