# The deletion of a case against real refits by each class's own function, on real data, as
# Markdown. Each figure is the largest gap in any coefficient, in standard errors, over the 20 cases
# of largest Cook's distance and 10 others.

suppressMessages({
  library(MASS)
  library(ordinal)
  library(nnet)
  library(pscl)
  library(regdiag)
})
source("bench/markdown.R")
data(NMES1988, RecreationDemand, package = "AER")

smokers <- na.omit(MASS::survey[c("Smoke", "Sex", "Height", "Age")])
smokers$Smoke <- ordered(smokers$Smoke, c("Never", "Occas", "Regul", "Heavy"))
tight <- list(reltol = 1e-14, maxit = 5000)

# Each is the data, and the call that fits them as `d`.
models <- list(
  "housing, polr" = list(housing, quote(polr(Sat ~ Infl + Type + Cont, d, Freq, control = tight))),
  "WVS, polr" = list(carData::WVS, quote(
    polr(poverty ~ gender + country * (religion + degree + age), d, control = tight)
  )),
  "survey, polr" = list(smokers, quote(polr(Smoke ~ Sex + Height + Age, d, control = tight))),
  "wine, clm" = list(wine, quote(clm(rating ~ temp + contact, data = d))),
  "soup, clm with a scale" = list(soup, quote(
    clm(SURENESS ~ PROD + DAY + SOUPTYPE, ~PROD, data = d, link = "probit")
  )),
  "Womenlf, multinom" = list(carData::Womenlf, quote(
    multinom(partic ~ hincome + children, d, trace = FALSE, model = TRUE, reltol = 1e-14)
  )),
  "BEPS, multinom" = list(carData::BEPS, quote(multinom(
    vote ~ . + Europe:political.knowledge, d, trace = FALSE, model = TRUE, reltol = 1e-14
  ))),
  "bioChemists, zeroinfl" = list(bioChemists, quote(zeroinfl(art ~ ., d, reltol = 1e-14))),
  "bioChemists, zeroinfl negbin" = list(bioChemists, quote(
    zeroinfl(art ~ ., d, dist = "negbin", reltol = 1e-14)
  )),
  "bioChemists, hurdle negbin" = list(bioChemists, quote(
    hurdle(art ~ ., d, dist = "negbin", reltol = 1e-14)
  )),
  "NMES1988, hurdle negbin" = list(NMES1988, quote(
    hurdle(visits ~ hospital + health + chronic + school, d, dist = "negbin", reltol = 1e-14)
  )),
  "RecreationDemand, hurdle negbin" = list(RecreationDemand, quote(
    hurdle(trips ~ . | quality + income, d, dist = "negbin", reltol = 1e-14)
  ))
)

estimates <- function(fit) {
  slopes <- if (inherits(fit, "multinom")) t(coef(fit)) else coef(fit)
  c(slopes, if (inherits(fit, "polr")) fit$zeta)
}

gaps <- function(data, call) {
  fit_to <- function(d) eval(call, list2env(list(d = d)))
  fit <- fit_to(data)
  own <- seq_along(estimates(fit))
  errors <- robust_se(fit)$std.error.model[own]
  ranks <- order(-case_influence(fit, refit = 0)$cooksd)
  rows <- unique(ranks[c(1:20, round(seq(21, length(ranks), length.out = 10)))])
  real <- vapply(rows, FUN.VALUE = errors, function(row) {
    # A row of frequencies loses one of its cases.
    counts <- data$Freq - (seq_len(nrow(data)) == row)
    fewer <- if (length(counts) == 0) data[-row, ] else replace(data, "Freq", counts)
    (estimates(fit) - estimates(fit_to(fewer))) / errors
  })
  gap <- function(found) max(abs(t(found[rows, 1 + own]) - real))
  usual <- coef_influence(fit)
  c(
    move = max(abs(real)), step = gap(coef_influence(fit, refit = 0)), usual = gap(usual),
    refitted = max(attr(usual, "about")$refitted, 0)
  )
}

rows <- vapply(models, function(model) gaps(model[[1]], model[[2]]), numeric(4))
decimals <- function(name, digits = 3) formatC(rows[name, ], digits, format = "f")
print_markdown(data.frame(
  Fit = names(models), "Largest move" = decimals("move", 2), "One step alone" = decimals("step"),
  "By default" = decimals("usual"), "Cases refitted" = rows["refitted", ], check.names = FALSE
))
