# Grouped Poisson fits from GRCRegression, the package of Guo and Fu. From the repository's root:
#   Rscript tests/reference/grcregression.R
# The package takes each answer as the number of its group, and inverts the expected information.
library(GRCRegression)
nmes <- read.csv("zilib/datasets/data/nmes1988.csv.gz")
X <- cbind(1, nmes$chronic, nmes$insurance == "yes")

describe <- function(count, bounds, weights = rep(1, nrow(X))) {
  fit <- GRCglm.P(findInterval(count, bounds), X, bounds, weights = weights, xtol_rel = 1e-12)
  list(
    bounds = bounds, params = unname(fit$beta), bse = unname(summary(fit)$stdErr),
    llf = fit$log.likelihood, aic = fit$aic, bic = fit$bic
  )
}

visits <- describe(nmes$visits, c(0, 1, 3, 6, 10, 20))
jsonlite::write_json(
  list(
    GRCRegression = as.character(packageVersion("GRCRegression")),
    visits = visits,
    wide_first = describe(nmes$visits, c(0, 3, 8)),
    weighted = describe(nmes$hospital, c(0, 1, 2, 4), weights = 1 + nmes$school %% 3)
  ),
  "tests/reference/grcregression.json",
  auto_unbox = TRUE, digits = NA
)
# The chapter shows the first comparison too.
write.csv(
  round(data.frame(estimate = visits$params, se = visits$bse, llf = visits$llf), 12),
  "chapters/results/grouped/grcregression.csv",
  row.names = FALSE, quote = FALSE
)
