# How near the deletion of cases and of groups is to lme4's own refits, as Markdown.

suppressMessages({
  library(lme4)
  library(regdiag)
})
source("bench/markdown.R")

set.seed(1)
crossed <- data.frame(a = factor(sample(40, 500, TRUE)), b = factor(sample(15, 500, TRUE)))
crossed$x <- rnorm(500)
crossed$y <- rnorm(40)[crossed$a] + (1 + rnorm(15, sd = 0.5)[crossed$b]) * crossed$x +
  rnorm(15)[crossed$b] + rnorm(500)

design <- function(formula, data, by, family = NULL) {
  list(formula = formula, data = as.data.frame(data), by = by, family = family)
}

designs <- list(
  sleepstudy = design(Reaction ~ Days + (Days | Subject), sleepstudy, "Subject"),
  MathAchieve = design(MathAch ~ SES + MEANSES + (SES | School), nlme::MathAchieve, "School"),
  Blackmore = design(
    log2(exercise + 5 / 60) ~ I(age - 8) * group + (I(age - 8) | subject), carData::Blackmore,
    "subject"
  ),
  "Penicillin, crossed" = design(diameter ~ (1 | plate) + (1 | sample), Penicillin, "plate"),
  "The same, by sample" = design(diameter ~ (1 | plate) + (1 | sample), Penicillin, "sample"),
  "Simulated, crossed" = design(y ~ x + (1 | a) + (x | b), crossed, "a"),
  "The same, by the other" = design(y ~ x + (1 | a) + (x | b), crossed, "b"),
  "cbpp, binomial" = design(
    cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, "herd", binomial
  ),
  "bacteria, 0/1" = design(y ~ trt + I(week > 2) + (1 | ID), MASS::bacteria, "ID", binomial)
)

fit_of <- function(own, rows = TRUE) {
  data <- own$data[rows, ]
  suppressMessages(if (is.null(own$family)) {
    lmer(own$formula, data, control = lmerControl("bobyqa", calc.derivs = FALSE))
  } else {
    glmer(own$formula, data, own$family, glmerControl("bobyqa", tolPwrss = 1e-11))
  })
}

# The largest gaps in a hat-value, and in a coefficient without each of the five most influential
# cases at the same variance components.
case_gaps <- function(own, fit) {
  if (!is.null(own$family)) {
    return(c(NA_real_, NA_real_))
  }
  changes <- as.matrix(coef_influence(fit, standardize = FALSE)[-1])
  gaps <- vapply(order(-case_influence(fit)$cooksd)[1:5], FUN.VALUE = 0, function(row) {
    held <- lmerControl(optimizer = NULL)
    refit <- lmer(own$formula, own$data[-row, ], control = held, start = getME(fit, "theta"))
    max(abs(fixef(fit) - fixef(refit) - changes[row, ]) / coef(summary(fit))[, 2])
  })
  c(max(abs(hat_values(fit)$hat - hatvalues(fit))), max(gaps))
}

row_of <- function(name, own) {
  fit <- fit_of(own)
  estimates <- function(fit) c(fixef(fit), as.data.frame(VarCorr(fit))$sdcor)
  by <- reformulate(own$by)
  found <- group_influence(fit, by, own$data)
  real <- vapply(found$group, FUN.VALUE = estimates(fit), function(group) {
    estimates(fit) - estimates(fit_of(own, own$data[[own$by]] != group))
  })
  errors <- c(coef(summary(fit))[, 2], attr(found, "about")$components$std_errors)
  columns <- grep("^(dfbeta|change)[.]", names(found))
  gaps <- function(result) abs(t(result[columns]) - real) / errors
  is_fixed <- seq_along(errors) <= length(fixef(fit))
  tiny <- sub(" *NA", "", formatC(case_gaps(own, fit), 0, format = "e"))
  shown <- function(gaps) formatC(max(gaps), 3, format = "f")
  data.frame(
    Data = name, Leverage = tiny[1], "A case" = tiny[2],
    "Groups refitted" = paste(sum(found$exact), "of", nrow(found)),
    Coefficients = shown(gaps(found)[is_fixed, ]), Components = shown(gaps(found)[!is_fixed, ]),
    "With no refit" = shown(gaps(group_influence(fit, by, own$data, refit = 0))),
    check.names = FALSE
  )
}

print_markdown(do.call(rbind, Map(row_of, names(designs), designs)))
