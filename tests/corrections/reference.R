# Writes reference.json: small simulated samples, and what R's packages make of them.
# Run from the root of the repository: Rscript tests/corrections/reference.R
suppressMessages({
  library(mgcv)
  library(lme4)
})
set.seed(23)

# Sparse counts and rare events, whose information changes quickly with the predictor.
sparse <- data.frame(x = round(seq(0, 1, length.out = 150), 3))
sparse$count <- rpois(150, exp(-1.5 + 2 * sin(2 * pi * sparse$x)))
sparse$event <- rbinom(150, 1, plogis(-1.5 + 2.5 * sin(2 * pi * sparse$x)))
smoothed <- function(formula, family) {
  fit <- gam(formula, family, sparse, method = "REML")
  shown <- sparse[seq(1, 150, 10), ]
  list(
    edf = summary(fit)$edf, x = shown$x, link = c(predict(fit, shown)),
    se_given_smoothness = c(predict(fit, shown, se.fit = TRUE)$se.fit),
    se = c(predict(fit, shown, se.fit = TRUE, unconditional = TRUE)$se.fit)
  )
}

# Every resample of three groups but those of one group alone, each copy being a group of its own.
three <- data.frame(g = rep(1:3, each = 6))
three$y <- rpois(18, c(2, 7, 20)[three$g])
drawn <- unique(t(apply(expand.grid(1:3, 1:3, 1:3), 1, sort)))
resamples <- apply(drawn[drawn[, 1] != drawn[, 3], ], 1, function(groups) {
  copies <- data.frame(y = unlist(split(three$y, three$g)[groups]), g = three$g)
  fit <- glmer(y ~ (1 | g), copies, poisson, nAGQ = 25)
  unname(c(fixef(fit), getME(fit, "theta")))
})

# steps.csv holds two simulated samples in which a step fits better than any ordinary maximum.
without_inflation <- lapply(split(read.csv("tests/corrections/steps.csv"), ~sample), function(rows) {
  fit <- glmer(y ~ (1 | g), rows, poisson, nAGQ = 25)
  unname(c(fixef(fit), getME(fit, "theta")))
})

jsonlite::write_json(
  list(
    versions = sapply(c("mgcv", "lme4"), \(p) as.character(packageVersion(p)), simplify = FALSE),
    sparse = list(
      data = sparse,
      count = smoothed(count ~ s(x, bs = "cr"), poisson),
      event = smoothed(event ~ s(x, bs = "cr"), binomial)
    ),
    three_groups = list(data = three, resamples = t(resamples)),
    without_inflation = without_inflation
  ),
  "tests/corrections/reference.json",
  dataframe = "columns", auto_unbox = TRUE, digits = I(7)
)
