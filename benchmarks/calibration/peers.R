# Answers each line of JSON on the standard input, a data set and a model, with a line of results.
suppressMessages({
  library(glmmTMB)
  library(mgcv)
})

wald <- function(estimate, se) {
  list(lower = I(unname(estimate - qnorm(0.975) * se)), upper = I(unname(estimate + qnorm(0.975) * se)))
}

coefficient_table <- function(role, table) {
  found <- list(c(wald(table[, 1], table[, 2]), list(pvalue = I(unname(table[, 4])))), I(rownames(table)))
  setNames(found, paste0(role, c("", "_names")))
}

with_glmmTMB <- function(request, data) {
  fit_with <- function(zero) {
    glmmTMB(as.formula(request$formula), data, get(request$family), ziformula = as.formula(zero))
  }
  fit <- fit_with(request$zero)
  tables <- summary(fit)$coefficients
  found <- coefficient_table("main", tables$cond)
  if (request$zero != "~0") found <- c(found, coefficient_table("zero", tables$zi))

  # The test of car::Anova.
  arms <- grep("^arm", rownames(tables$cond))
  estimate <- tables$cond[arms, 1]
  statistic <- tryCatch(sum(estimate * solve(vcov(fit)$cond[arms, arms], estimate)), error = function(e) NA)
  found$arm <- pchisq(statistic, length(arms), lower.tail = FALSE)

  if (grepl("|", paste(request$formula, request$zero), fixed = TRUE)) {
    effects <- as.data.frame(ranef(fit))
    # A nested factor is named "h:g", and its levels likewise.
    found$ranef <- c(wald(effects$condval, effects$condsd), list(
      part = effects$component, factor = sub(":.*", "", effects$grpvar),
      term = gsub("[()]", "", effects$term), level = as.integer(sub(":.*", "", effects$grp))
    ))
  }
  if (request$compare) found$inflated <- AIC(fit) < AIC(fit_with("~0"))
  found
}

with_mgcv <- function(request, data) {
  fit <- gam(as.formula(request$formula), get(request$family)(), data, method = "REML")
  tables <- summary(fit, re.test = FALSE)
  effects <- setdiff(vapply(fit$smooth, function(each) each$label, ""), "s(v)")
  curve <- predict(fit, as.data.frame(request$curve), se.fit = TRUE, exclude = effects)
  c(coefficient_table("main", tables$p.table), list(
    arm = tables$pTerms.table["arm", "p-value"], smooth = tables$s.table["s(v)", "p-value"],
    curve = wald(as.vector(curve$fit), as.vector(curve$se.fit))
  ))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  request <- jsonlite::fromJSON(line)
  data <- as.data.frame(request$data)
  for (name in intersect(c("g", "h", "arm"), names(data))) data[[name]] <- factor(data[[name]])
  warned <- FALSE
  found <- tryCatch(
    withCallingHandlers(
      get(paste0("with_", request$package))(request, data),
      warning = function(w) {
        warned <<- TRUE
        invokeRestart("muffleWarning")
      }
    ),
    error = function(e) list(error = conditionMessage(e))
  )
  found$warned <- warned
  cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(10), na = "null"), "\n")
  flush(stdout())
}
