# Writes smooths.json: simulated counts, and mgcv's REML fits on cubic regression splines.
# Run from the root of the repository: Rscript tests/reference/smooths.R
suppressMessages(library(mgcv))
set.seed(19)
n <- 800
d <- data.frame(
  x = round(runif(n), 3), z = round(rexp(n), 3), hour = round(runif(n, 0, 24), 2),
  w = round(rnorm(n), 2), few = sample(0:5, n, TRUE), g = factor(sample(c("a", "b"), n, TRUE)),
  site = factor(sample(40, n, TRUE)), m = sample(4:9, n, TRUE)
)
eta <- with(d, 1 + 0.7 * sin(2 * pi * x) + 0.4 * log1p(z) + 0.2 * w)
d$nb <- rnbinom(n, mu = exp(eta), size = 2)
d$daily <- with(d, rpois(n, exp(0.5 + 0.6 * cos(2 * pi * hour / 24) + 0.1 * (few - 2)^2)))
d$grouped <- with(d, rpois(n, exp(ifelse(g == "a", 1 + sin(5 * x), 0.5 + x))))
d$clustered <- with(d, rpois(n, exp(eta + rnorm(40, 0, 0.5)[site])))
d$successes <- rbinom(n, d$m, plogis(eta - 1.5))
positive <- qpois(runif(n, dpois(0, exp(eta)), 1), exp(eta))
d$hurdle <- positive * with(d, runif(n) < 1 - exp(-exp(0.8 * cos(5 * x) - 0.3 * w)))
d$varying <- with(d, rpois(n, exp(1 + 0.5 * x^2 + (0.2 + 0.4 * cos(5 * x)) * w)))

shown <- 1:150
new <- transform(d[1:4, ], x = c(-0.2, 0, 1, 1.3))
described <- function(formula, family, ...) {
  fit <- gam(formula, family, d, method = "REML", ...)
  link <- predict(fit, rbind(d[shown, ], new), se.fit = TRUE)
  list(
    link = unname(as.matrix(link$fit)), se = unname(as.matrix(link$se.fit)),
    edf = I(unname(summary(fit)$edf))
  )
}
fits <- list(
  nb = described(nb ~ s(x, bs = "cr") + s(z, bs = "cr") + w, nb()),
  ziplss = described(
    list(hurdle ~ s(x, bs = "cr") + s(z, bs = "cr") + w, ~ s(x, bs = "cr") + s(w, bs = "cr")),
    ziplss()
  ),
  cyclic = described(daily ~ s(hour, bs = "cc") + s(few, bs = "cr", k = 6), poisson),
  by = described(grouped ~ g + s(x, bs = "cr", by = g), poisson),
  binomial = described(cbind(successes, m - successes) ~ s(x, bs = "cr", k = 15) + w, binomial),
  slopes = described(grouped ~ s(x, bs = "cr") + g + I(x * (g == "b")), poisson),
  differences = described(grouped ~ g + s(x, bs = "cr") + s(x, bs = "cr", by = ordered(g)), poisson),
  varying = described(varying ~ s(x, bs = "cr") + s(x, bs = "cr", by = w), poisson),
  thin = described(grouped ~ g + s(x, by = g), poisson),
  random = described(clustered ~ s(x, bs = "cr") + s(z, bs = "cr") + w + s(site, bs = "re"), poisson)
)
jsonlite::write_json(
  list(mgcv = as.character(packageVersion("mgcv")), data = d, new_x = new$x, fits = fits),
  "tests/reference/smooths.json",
  dataframe = "columns", auto_unbox = TRUE, digits = I(7)
)
