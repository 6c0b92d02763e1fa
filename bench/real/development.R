# Real models to develop diagnose() against. Model-labelled, from the books and help pages and from
# plain analyses, before diagnose() ran on them; the data are their authors'. The fields are those
# of textbook.R.
list(
  diamonds = real_model(
    ggplot2::diamonds, lm(price ~ carat + cut + color + clarity, d),
    c("nonlinearity", "variance"),
    tolerated = c("normality", "autocorrelation", "outliers", "family"),
    source = "plain analysis: log price and carat; the rows are in runs by price"
  ),
  diamonds_size = real_model(
    ggplot2::diamonds, lm(carat^(1 / 3) ~ x + y + z, d),
    c("data", "outliers", "influence"),
    tolerated = c("normality", "variance", "nonlinearity", "collinearity"),
    cases = c(
      "2208", "2315", "4792", "5472", "10168", "11183", "11964", "13602", "14636", "15952", "20695",
      "21655", "24068", "24395", "24521", "26124", "26244", "27113", "27430", "27504", "27740",
      "48411", "49190", "49557", "49558", "51507"
    ),
    source = "plain analysis: sizes of 0, slipped decimal points, carats entered as z"
  ),
  cps1988 = real_model(
    dataset("CPS1988", "AER"), lm(wage ~ experience + education + ethnicity, d),
    c("nonlinearity", "normality", "variance"), tolerated = c("outliers", "family"),
    source = "?CPS1988; Kleiber & Zeileis ch. 3: log wage, experience squared"
  ),
  guns = real_model(
    dataset("Guns", "AER"), lm(log(violent) ~ law + prisoners + income + male, d),
    c("clustering", "nonlinearity"),
    tolerated = c("autocorrelation", "variance", "influence", "normality", "outliers"),
    source = "?Guns: 51 states in 23 years; errors 5 times too small"
  ),
  psid_panel = real_model(
    dataset("PSID7682", "AER"),
    lm(log(wage) ~ experience + I(experience^2) + education + union + gender, d),
    "clustering", tolerated = c("autocorrelation", "nonlinearity", "variance", "normality"),
    source = "?PSID7682: 595 people in 7 years"
  ),
  exam = real_model(
    mlmRev::Exam, lm(normexam ~ standLRT + sex + schgend, d),
    "clustering", tolerated = "autocorrelation",
    source = "?Exam: pupils in 65 schools; errors 2.7 times too small"
  ),
  smoke_ban = real_model(
    dataset("SmokeBan", "AER"), lm(as.numeric(smoker == "yes") ~ ban + age + education + gender, d),
    "family", tolerated = c("variance", "normality", "nonlinearity"),
    source = "?SmokeBan: a linear probability model"
  ),
  economics = real_model(
    ggplot2::economics, lm(uempmed ~ unemploy + psavert, d),
    c("autocorrelation", "nonlinearity"), tolerated = "variance",
    source = "plain analysis: monthly, lag-1 correlation 0.95"
  ),
  seatbelts = real_model(
    as.data.frame(datasets::Seatbelts), lm(log(drivers) ~ log(kms) + PetrolPrice + law, d),
    "autocorrelation", tolerated = "nonlinearity",
    source = "plain analysis: monthly and seasonal, lag-1 correlation 0.56"
  ),
  consumption = real_model(
    as.data.frame(dataset("USMacroG", "AER")), lm(consumption ~ dpi, d),
    c("autocorrelation", "nonlinearity"), tolerated = c("variance", "normality"),
    source = "?USMacroG; plain analysis: trending levels, lag-1 correlation 0.95"
  ),
  house_prices = real_model(
    dataset("HousePrices", "AER"), lm(price ~ lotsize + bedrooms + bathrooms + stories + aircon, d),
    c("variance", "nonlinearity"), tolerated = c("normality", "autocorrelation", "family"),
    source = "?HousePrices; plain analysis: Box-Cox gives the log"
  ),
  salaries = real_model(
    carData::Salaries, lm(salary ~ rank + discipline + yrs.service + sex, d),
    "variance", tolerated = c("nonlinearity", "normality", "family", "outliers"),
    source = "plain analysis: the spread more than triples with rank"
  ),
  transact = real_model(
    carData::Transact, lm(time ~ t1 + t2, d),
    "variance", tolerated = c("normality", "influence", "outliers", "family"),
    source = "?Transact; plain analysis: a linear mean, a spread that grows with it"
  ),
  engel = real_model(
    dataset("engel", "quantreg"), lm(foodexp ~ income, d),
    c("variance", "influence", "nonlinearity"),
    tolerated = c("outliers", "normality", "family"),
    cases = "138",
    source = "?engel; plain analysis: a fan, and a Cook's distance of 9"
  ),
  florida = real_model(
    carData::Florida, lm(BUCHANAN ~ BUSH, d),
    c("outliers", "influence"),
    tolerated = c("variance", "normality", "nonlinearity", "family"),
    cases = "PALM.BEACH",
    source = "?Florida: the butterfly ballot"
  ),
  phones = real_model(
    robustbase::telef, lm(Calls ~ Year, d),
    "outliers",
    tolerated = c("nonlinearity", "autocorrelation", "variance", "influence", "normality", "data"),
    cases = c("15", "16", "17", "18", "19", "20"),
    source = "Rousseeuw & Leroy ch. 2: minutes, not calls, in 1964-69"
  ),
  kootenay = real_model(
    robustbase::kootenay, lm(Newgate ~ Libby, d),
    c("influence", "outliers"), tolerated = c("data", "nonlinearity"), cases = "1934",
    source = "?kootenay; Rousseeuw & Leroy ch. 2: 1934 was altered for teaching"
  ),
  hand_spans = real_model(
    MASS::survey, lm(Wr.Hnd ~ NW.Hnd, d),
    c("outliers", "influence"),
    tolerated = c("data", "normality", "nonlinearity", "variance"),
    cases = "3",
    source = "plain analysis: one pair of hands spans 18.0 and 13.3 cm"
  ),
  mtcars_all = real_model(
    datasets::mtcars, lm(mpg ~ ., d),
    "collinearity", tolerated = c("nonlinearity", "influence"),
    source = "plain analysis: variance inflation up to 22, ten slopes for 32 cars"
  ),
  affairs = real_model(
    dataset("Affairs", "AER"), lm(affairs ~ age + yearsmarried + religiousness + rating, d),
    "family", tolerated = c("normality", "variance", "nonlinearity"),
    source = "?Affairs: 75% zeros, the usual example of a tobit"
  ),
  stock_returns = real_model(
    as.data.frame(diff(log(datasets::EuStockMarkets))), lm(DAX ~ FTSE, d),
    "normality", tolerated = c("outliers", "influence", "variance", "nonlinearity"),
    source = "plain analysis: daily returns, excess kurtosis 5"
  ),
  pima_zeros = real_model(
    dataset("PimaIndiansDiabetes", "mlbench"), lm(mass ~ pressure + glucose + age, d),
    "data", tolerated = c("outliers", "normality", "nonlinearity", "variance", "influence"),
    source = "?PimaIndiansDiabetes: impossible zeros stand for missing values"
  ),
  msleep = real_model(
    ggplot2::msleep, lm(sleep_total ~ log(bodywt) + log(brainwt) + sleep_cycle, d),
    c("missing", "collinearity"), tolerated = "clustering",
    source = "plain analysis: 64% of rows dropped; variance inflation 20"
  ),
  faithful_origin = real_model(
    datasets::faithful, lm(waiting ~ 0 + eruptions, d),
    "intercept", tolerated = c("nonlinearity", "autocorrelation"),
    source = "plain analysis: the omitted intercept is 33 minutes, t = 29"
  ),
  articles = real_model(
    pscl::bioChemists, glm(art ~ ., poisson, d),
    "dispersion", tolerated = c("zeros", "nonlinearity", "influence", "outliers"),
    source = "?bioChemists; plain analysis: dispersion 1.8; sorted by the response"
  ),
  gss_kids = real_model(
    dataset("GSS7402", "AER"),
    glm(kids ~ education + poly(age, 2) + ethnicity + immigrant, poisson, d),
    c("zeros", "nonlinearity"), tolerated = "dispersion",
    source = "plain analysis: 2,127 zeros for 1,585, which a negative binomial does not mend"
  ),
  rotifer = real_model(
    MASS::rotifer, glm(cbind(pm.y, pm.tot - pm.y) ~ density, binomial, d),
    "dispersion", tolerated = c("influence", "outliers"), source = "plain analysis: dispersion 11"
  ),
  iris_setosa = real_model(
    datasets::iris, glm(I(Species == "setosa") ~ Sepal.Length + Sepal.Width, binomial, d),
    "separation", source = "plain analysis: a line divides setosa from the rest"
  ),
  recurrence = real_model(
    dataset("wpbc", "TH.data"), glm(status ~ . - time, binomial, d),
    c("events", "collinearity"), tolerated = c("influence", "nonlinearity"),
    source = "plain analysis: 46 events for 32 slopes; variance inflation 1,500"
  ),
  vaso = real_model(
    robustbase::vaso, glm(Y ~ log(Volume) + log(Rate), binomial, d),
    c("influence", "outliers"), tolerated = c("nonlinearity", "events"), cases = c("4", "18"),
    source = "?vaso; Pregibon 1981"
  ),
  toenail = real_model(
    HSAUR3::toenail, glm(outcome ~ treatment * time, binomial, d),
    "clustering", tolerated = c("autocorrelation", "nonlinearity"),
    source = "?toenail: up to 7 visits of each of 294 patients"
  ),
  arrests = real_model(
    carData::Arrests, glm(released ~ colour + employed + citizen + checks, binomial, d),
    source = "?Arrests; plain analysis"
  ),
  abortion = real_model(
    carData::CES11, glm(abortion ~ importance + gender + education + urban, binomial, d),
    source = "?CES11; plain analysis"
  ),
  earnings_log = real_model(
    dataset("CPSSWEducation", "AER"), lm(log(earnings) ~ education + gender + age, d),
    tolerated = "normality", source = "?CPSSWEducation; plain analysis"
  ),
  earnings_gamma = real_model(
    dataset("CPSSW04", "AER"), glm(earnings ~ degree + gender + age, Gamma("log"), d),
    source = "plain analysis: a constant coefficient of variation"
  ),
  articles_nb = real_model(
    pscl::bioChemists, MASS::glm.nb(art ~ fem + mar + kid5 + phd + log1p(ment), d),
    source = "?bioChemists; plain analysis: sorted by the response, which is no fault"
  ),
  insurance = real_model(
    MASS::Insurance, glm(Claims ~ District + Group + Age + offset(log(Holders)), poisson, d),
    source = "?Insurance; plain analysis: dispersion 0.9"
  ),
  poisons = real_model(
    boot::poisons, glm(time ~ poison + treat, Gamma, d),
    source = "Box & Cox 1964: additive in the reciprocal; plain analysis"
  ),
  esoph = real_model(
    datasets::esoph, glm(cbind(ncases, ncontrols) ~ agegp + tobgp + alcgp, binomial, d),
    source = "?esoph; plain analysis"
  ),
  cats = real_model(
    MASS::cats, lm(log(Hwt) ~ log(Bwt) + Sex, d),
    source = "?cats; plain analysis"
  ),
  tooth = real_model(
    datasets::ToothGrowth, lm(len ~ supp * factor(dose), d),
    source = "?ToothGrowth; plain analysis"
  ),
  chickwts = real_model(
    datasets::chickwts, lm(weight ~ feed, d),
    source = "?chickwts; plain analysis"
  ),
  penguins = real_model(
    palmerpenguins::penguins, lm(body_mass_g ~ flipper_length_mm + species * sex, d),
    source = "plain analysis"
  ),
  birthwt = real_model(
    MASS::birthwt, lm(bwt ~ lwt + factor(race) + smoke + ht + ui, d),
    source = "plain analysis: nearly sorted by the response, which is no fault"
  ),
  swiss = real_model(
    datasets::swiss, lm(Fertility ~ Agriculture + Education + Catholic + Infant.Mortality, d),
    source = "?swiss; plain analysis"
  )
)
