# Makes the R files in this folder: Rscript make.R
people <- data.frame(
  id = 1:3,
  name = c("\u00c5sa", NA, "NA"),
  born = as.Date(c("1950-03-14", NA, "9999-12-31")),
  seen = as.POSIXct(c("2020-06-01 00:30:00", "2020-01-01 23:30:00", NA), tz = "Europe/Oslo"),
  day = as.POSIXct(c("2020-06-01", "2020-01-01", NA), tz = "Europe/Oslo"),
  sex = factor(c("male", NA, "female")),
  stage = factor(c("mild", "severe", "moderate"), levels = c("mild", "moderate", "severe"), ordered = TRUE),
  died = c(TRUE, NA, FALSE),
  dose = c(0.5, NA, NaN),
  visits = c(2L, NA, 0L),
  stay = as.difftime(c(36, NA, 12), units = "hours")
)
people$smokes <- structure(c(1, 2, NA), labels = c(no = 1, yes = 2), class = c("haven_labelled", "vctrs_vctr", "double"))
# The bits of bit64's integers 2^53 + 1, NA and 7.
bits <- as.raw(c(1, 0, 0, 0, 0, 0, 32, 0, 0, 0, 0, 0, 0, 0, 0, 128, 7, 0, 0, 0, 0, 0, 0, 0))
people$key <- structure(readBin(bits, "double", 3, endian = "little"), class = "integer64")
people$notes <- I(list(1, "a", NULL))
people$code <- as.character(7:9)
saveRDS(people, "people.rds")
fills <- data.frame(id = c(1, 1), sex = factor(c("x", "y")))
model <- y ~ x
save(people, fills, model, file = "two.RData", compress = "xz")
save(fills, model, file = "one.rda", version = 2)
saveRDS(1:3, "vector.rds")
