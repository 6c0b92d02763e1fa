# Real models for the final score of diagnose(), on data sets that the other two files do not use:
# tune nothing on them. Model-labelled, from the books and help pages and from plain analyses,
# before diagnose() ran on them; the data are their authors'. The fields are those of textbook.R.
list(
  check_times = real_model(
    modeldata::check_times, lm(check_time ~ imports + depends + r_size + src_size + doc_count, d),
    c("nonlinearity", "normality", "variance", "influence"),
    tolerated = c("outliers", "family"),
    cases = "6498",
    source = "plain analysis: Box-Cox near the log; a Cook's distance of 110"
  ),
  nox = real_model(
    robustbase::NOxEmissions, lm(LNOx ~ LNOxEm + sqrtWS, d),
    "autocorrelation", tolerated = c("clustering", "nonlinearity", "variance"),
    source = "?NOxEmissions; plain analysis: hourly, lag-1 correlation 0.75"
  ),
  egsingle = real_model(
    mlmRev::egsingle, lm(math ~ year + female + black + hispanic + lowinc, d),
    "clustering", tolerated = c("autocorrelation", "nonlinearity"),
    source = "?egsingle: yearly tests of children in schools"
  ),
  verbal = real_model(
    lme4::VerbAgg, glm(r2 ~ Anger + Gender + btype + situ, binomial, d),
    "clustering", tolerated = "autocorrelation",
    source = "?VerbAgg: 316 people answer 24 items each"
  ),
  texas_prices = real_model(
    ggplot2::txhousing, lm(log(median) ~ date + inventory, d),
    c("clustering", "autocorrelation"), tolerated = c("nonlinearity", "variance", "missing"),
    source = "?txhousing: 46 cities, monthly"
  ),
  health_insurance = real_model(
    dataset("HealthInsurance", "AER"),
    lm(as.numeric(insurance == "yes") ~ age + gender + married + selfemp + education, d),
    "family", tolerated = c("variance", "normality", "nonlinearity"),
    source = "plain analysis: a linear probability model"
  ),
  doctor_visits = real_model(
    dataset("DoctorVisits", "AER"),
    lm(visits ~ gender + age + income + illness + reduced + health, d),
    "family", tolerated = c("variance", "normality", "nonlinearity", "outliers"),
    source = "?DoctorVisits: a count, 80% zeros; sorted by the response"
  ),
  rotterdam = real_model(
    survival::rotterdam, glm(nodes ~ size + grade + age, poisson, d),
    c("dispersion", "zeros"), tolerated = "outliers",
    source = "plain analysis: dispersion 6; 1,436 zeros for 440"
  ),
  credit = real_model(
    modeldata::credit_data, lm(Amount ~ Price + Time + Income, d),
    c("outliers", "influence", "variance"),
    tolerated = c("nonlinearity", "normality", "data", "missing"),
    cases = "2705",
    source = "plain analysis: one price of 11,140 has a Cook's distance of 6"
  ),
  api = real_model(
    local({
      data("api", package = "survey", envir = environment())
      get("apipop")
    }),
    lm(api00 ~ meals + ell + avg.ed + acs.core, d),
    c("missing", "clustering", "nonlinearity"),
    tolerated = c("autocorrelation", "variance", "normality"),
    source = "plain analysis: 68% of rows dropped, nearly all elementary schools; districts"
  ),
  sacramento = real_model(
    modeldata::Sacramento, lm(price ~ sqft + beds + baths, d),
    c("variance", "normality"),
    tolerated = c(
      "nonlinearity", "clustering", "autocorrelation", "outliers", "influence", "family"
    ),
    source = "plain analysis: skewed prices that fan out; Box-Cox 0.35"
  ),
  concrete = real_model(
    modeldata::concrete, lm(compressive_strength ~ cement + water + superplasticizer + age, d),
    "nonlinearity", tolerated = c("variance", "autocorrelation", "clustering"),
    source = "plain analysis: strength levels off with age"
  ),
  cpus = real_model(
    MASS::cpus, lm(perf ~ syct + mmin + mmax + cach + chmin + chmax, d),
    c("nonlinearity", "variance"),
    tolerated = c("influence", "outliers", "normality", "family", "autocorrelation"),
    source = "?cpus; plain analysis: Box-Cox 0.3"
  ),
  quakes = real_model(
    datasets::quakes, lm(stations ~ mag, d),
    c("nonlinearity", "variance"), tolerated = c("family", "normality"),
    source = "plain analysis: a count that grows exponentially with magnitude"
  ),
  strikes = real_model(
    dataset("StrikeDuration", "AER"), lm(duration ~ uoutput, d),
    c("family", "normality"),
    tolerated = c("nonlinearity", "variance", "outliers", "clustering", "autocorrelation"),
    source = "?StrikeDuration; plain analysis: positive skewed durations"
  ),
  assay = real_model(
    nlme::IGF, lm(conc ~ age, d),
    c("normality", "outliers"),
    source = "?IGF; plain analysis: long tails on both sides, excess kurtosis 13"
  ),
  leinhardt = real_model(
    carData::Leinhardt, lm(log(infant) ~ log(income), d),
    "outliers",
    tolerated = c("influence", "normality", "variance"),
    cases = c("Saudi.Arabia", "Libya"),
    source = "?Leinhardt; plain analysis: two oil exporters"
  ),
  education = real_model(
    robustbase::education, lm(Y ~ X1 + X2 + X3, d),
    c("influence", "outliers", "variance"), tolerated = "nonlinearity", cases = "50",
    source = "?education; plain analysis: Alaska"
  ),
  salinity = real_model(
    robustbase::salinity, lm(Y ~ X1 + X2 + X3, d),
    c("influence", "outliers"), tolerated = "nonlinearity", cases = "16",
    source = "Rousseeuw & Leroy ch. 3; plain analysis"
  ),
  beaver = real_model(
    datasets::beaver2, lm(temp ~ activ, d),
    "autocorrelation", source = "?beavers; plain analysis: every 10 minutes, lag-1 correlation 0.81"
  ),
  money = real_model(
    as.data.frame(lmtest::moneydemand), lm(logM ~ logYp + Rs + Rl + Rm + logSpp, d),
    c("autocorrelation", "nonlinearity"), tolerated = c("variance", "influence"),
    source = "?moneydemand; plain analysis: yearly levels, lag-1 correlation 0.89"
  ),
  uscrime = real_model(
    MASS::UScrime, lm(log(y) ~ M + Ed + Po1 + Po2 + U1 + U2 + GDP + Ineq + Prob, d),
    "collinearity", tolerated = "nonlinearity",
    source = "?UScrime; plain analysis: police spending in two years, inflation 85"
  ),
  cards_age = real_model(
    dataset("CreditCard", "AER"), lm(age ~ income + owner + months + dependents, d),
    "data",
    tolerated = c("outliers", "normality", "nonlinearity", "variance"),
    cases = c("79", "324", "435", "462", "656", "659", "1195"),
    source = "plain analysis: seven applicants are under a year old"
  ),
  cabbages_origin = real_model(
    MASS::cabbages, lm(VitC ~ 0 + HeadWt, d),
    "intercept", tolerated = c("nonlinearity", "autocorrelation"),
    source = "plain analysis: with an intercept the slope changes sign"
  ),
  cards = real_model(
    dataset("CreditCard", "AER"), glm(card ~ reports + income + expenditure + owner, binomial, d),
    "separation", tolerated = c("influence", "outliers", "nonlinearity"),
    source = "plain analysis: everyone who spends has a card"
  ),
  vehicle_glass = real_model(
    dataset("Glass", "mlbench"),
    glm(I(Type == "3") ~ RI + Na + Mg + Al + Si + K + Ca + Fe, binomial, d),
    c("events", "collinearity"), tolerated = c("nonlinearity", "influence", "outliers"),
    source = "plain analysis: 17 events for 8 slopes; the oxides add up to 100"
  ),
  foodstamp = real_model(
    robustbase::foodstamp, glm(participation ~ tenancy + suppl.income + log1p(income), binomial, d),
    "influence", tolerated = c("outliers", "nonlinearity", "events"), cases = "5",
    source = "?foodstamp; plain analysis: one income of 0"
  ),
  titanic = real_model(
    carData::TitanicSurvival, glm(survived ~ sex + age + passengerClass, binomial, d),
    "nonlinearity", tolerated = "missing",
    source = "plain analysis: sex by class; a fifth of the ages are missing"
  ),
  cane = real_model(
    boot::cane, glm(cbind(r, n - r) ~ block + var, binomial, d),
    "dispersion", tolerated = c("outliers", "influence"),
    source = "?cane; plain analysis: dispersion 8"
  ),
  nitrofen = real_model(
    boot::nitrofen, glm(brood3 ~ conc, poisson, d),
    c("zeros", "nonlinearity"), tolerated = c("dispersion", "autocorrelation"),
    source = "plain analysis: 11 zeros where none is expected, at the high doses"
  ),
  wilms = real_model(
    survival::nwtco, glm(rel ~ factor(histol) * factor(stage), binomial, d),
    source = "?nwtco; plain analysis"
  ),
  poverty = real_model(
    carData::WVS,
    glm(I(poverty == "Too Little") ~ country * (religion + degree + age) + gender, binomial, d),
    tolerated = "collinearity", source = "?WVS; plain analysis"
  ),
  college = real_model(
    dataset("CollegeDistance", "AER"),
    lm(score ~ gender + ethnicity + fcollege + mcollege + home + income, d),
    source = "?CollegeDistance; plain analysis"
  ),
  gss_vocab = real_model(
    carData::GSSvocab, lm(vocab ~ educGroup + ageGroup + gender + nativeBorn, d),
    tolerated = "variance", source = "?GSSvocab; plain analysis: the spread varies by a tenth"
  ),
  prussian = real_model(
    pscl::prussian, glm(y ~ corp, poisson, d),
    source = "?prussian; plain analysis: dispersion 1.0"
  ),
  crohn = real_model(
    robustbase::CrohnD, MASS::glm.nb(nrAdvE ~ BMI + country + sex + treat, d),
    source = "?CrohnD; plain analysis"
  ),
  cars93 = real_model(
    MASS::Cars93, glm(Price ~ log(Horsepower) + Type, Gamma("log"), d),
    tolerated = c("outliers", "clustering"),
    source = "plain analysis: the two Mercedes are dear, but move little"
  ),
  water = real_model(
    HSAUR3::water, lm(mortality ~ hardness + location, d),
    source = "?water; plain analysis"
  ),
  crabs = real_model(
    MASS::crabs, lm(log(FL) ~ log(CL) + sp * sex, d),
    source = "?crabs; plain analysis"
  ),
  crickets = real_model(
    modeldata::crickets, lm(rate ~ temp + species, d),
    source = "?crickets; plain analysis"
  ),
  weightgain = real_model(
    HSAUR3::weightgain, lm(weightgain ~ source * type, d),
    source = "?weightgain; plain analysis"
  ),
  melanoma = real_model(
    HSAUR3::USmelanoma, lm(mortality ~ latitude + ocean, d),
    source = "?USmelanoma; plain analysis"
  ),
  baumann = real_model(
    carData::Baumann, lm(post.test.1 ~ pretest.1 + group, d),
    source = "?Baumann; plain analysis"
  ),
  attitude = real_model(
    datasets::attitude, lm(rating ~ complaints + learning, d),
    source = "?attitude; plain analysis"
  ),
  rotterdam_nb = real_model(
    survival::rotterdam, MASS::glm.nb(nodes ~ size + grade + age, d),
    tolerated = "zeros", source = "plain analysis: dispersion 1.0; 1,436 zeros for 1,373"
  )
)
