# Writes trend.json. The limits with a joinpoint are found by refitting with one slope held fixed.
year <- 2000:2015
deaths <- c(204, 221, 215, 248, 251, 280, 271, 305, 298, 309, 287, 296, 270, 281, 262, 266)
y <- log(deaths / 100)
percent <- function(slope) 100 * expm1(slope)
line <- lm(y ~ year, weights = deaths)
straight <- c(percent(c(coef(line)[2], confint(line)[2, ])), summary(line)$coefficients[2, 4])

turns <- 2002:2013
parts <- function(turn) cbind(pmin(year, turn) - 2000, pmax(year - turn, 0))
errors <- sapply(turns, function(turn) deviance(lm(y ~ parts(turn), weights = deaths)))
best <- turns[which.min(errors)]
shares <- list(function(turn) c(1, 0), function(turn) c(0, 1), function(turn) c(turn - 2000, 2015 - turn) / 15)
bent <- lapply(shares, function(share) {
  held <- function(value) min(sapply(turns, function(turn) {
    s <- share(turn)
    deviance(lm(y ~ I(parts(turn) %*% c(-s[2], s[1])), offset = drop(parts(turn) %*% s) * value / sum(s^2), weights = deaths))
  }))
  p <- function(value) pf((held(value) - min(errors)) / (min(errors) / 12), 1, 12, lower.tail = FALSE)
  slope <- sum(share(best) * coef(lm(y ~ parts(best), weights = deaths))[2:3])
  limit <- function(far) uniroot(function(value) p(value) - 0.05, sort(slope + c(0, far)), tol = 1e-12)$root
  c(percent(c(slope, limit(-0.2), limit(0.2))), p(0))
})
array <- function(values) paste0("[", paste(values, collapse = ", "), "]")
answers <- c(
  deaths = array(deaths), straight = array(straight), fitted = array(exp(fitted(line)[c(1, 16)])),
  joinpoint = best, bent = array(sapply(bent, array))
)
writeLines(paste0("{", paste0('"', names(answers), '": ', answers, collapse = ",\n"), "}"), "trend.json")
