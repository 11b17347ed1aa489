# Zero-inflated generalized Poisson fits from Erhardt's ZIGP. From the repository's root:
#   Rscript tests/reference/zigp.R
# ZIGP writes phi = 1 + exp(alpha) and omega = plogis(gamma), and inverts the expected information.
# It reads its variables from the global environment.
library(ZIGP)
dmft <- read.csv("zilib/datasets/data/dmft.csv.gz")
male <- 1 * (dmft$Gender == "male")
treated <- 1 * (dmft$Treatment == "all")

describe <- function(dispersion, zeros) {
  fit <- mle.zigp(dmft$End, ~ male + treated, dispersion, zeros, reltol = 1e-16)
  found <- list(
    beta = fit$Coefficients.Mu, se_beta = fit$se.beta,
    phi = if (!is.null(dispersion)) fit$Range.Phi[1], se_phi = fit$se.phi,
    gamma = fit$Coefficients.Omega, se_gamma = fit$se.gamma, se_omega = fit$se.omega,
    llf = fit$Log.Likelihood
  )
  lapply(Filter(function(x) length(x) && !anyNA(x), found), unname)
}

zmgp <- describe(~1, ~1)
jsonlite::write_json(
  list(
    ZIGP = as.character(packageVersion("ZIGP")),
    gp = describe(~1, NULL), zmp = describe(NULL, ~1), zmgp = zmgp,
    covariates = describe(~1, ~treated)
  ),
  "tests/reference/zigp.json",
  auto_unbox = TRUE, digits = 10
)
# The chapter shows the comparison of the ZMGP too.
write.csv(
  round(data.frame(
    estimate = c(zmgp$beta, zmgp$phi, plogis(zmgp$gamma)),
    se = c(zmgp$se_beta, zmgp$se_phi, zmgp$se_omega), llf = zmgp$llf
  ), 9),
  "chapters/results/zero-tests/zigp.csv",
  row.names = FALSE, quote = FALSE
)
