# Marginalized zero-inflated Poisson fits from mzipmed. From the repository's root:
#   Rscript tests/reference/mzip.R
# mzipmed gives both parts the same numeric columns, and takes an exposure as `offset`.
nmes <- read.csv("zilib/datasets/data/nmes1988.csv.gz")
dmft <- read.csv("zilib/datasets/data/dmft.csv.gz")

describe <- function(y, columns, exposure = NULL) {
  fit <- mzipmed::mzip(y, columns, print = FALSE, offset = exposure)
  list(
    params = c(fit$Aest, fit$Gest),
    bse = c(fit$AModelSE, fit$GModelSE),
    robust = c(fit$ARobustSE, fit$GRobustSE),
    llf = fit$loglik
  )
}

covariates <- cbind(nmes$chronic, nmes$insurance == "yes")
visits <- describe(nmes$visits, covariates)
jsonlite::write_json(
  list(
    mzipmed = as.character(packageVersion("mzipmed")),
    visits = visits,
    exposure = describe(nmes$visits, covariates, exposure = nmes$age / 7),
    caries = describe(dmft$End, cbind(log(dmft$Begin + 0.5), dmft$Treatment == "all"))
  ),
  "tests/reference/mzip.json",
  auto_unbox = TRUE, digits = 10
)
# The chapter shows the first comparison too.
write.csv(
  round(data.frame(estimate = visits$params, se = visits$bse, llf = visits$llf), 8),
  "chapters/results/mixtures/mzipmed.csv",
  row.names = FALSE, quote = FALSE
)
