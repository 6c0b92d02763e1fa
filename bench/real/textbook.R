# Textbook models, with what the literature finds wrong with them. Model-labelled, from memory of
# the books and from the data's help pages, before diagnose() ran on them; the data are their
# authors'. `faults` are the checks that should fire, the main one first (none for an adequate
# model), `tolerated` others that a statistician would accept, `cases` the unusual rows by name.
list(
  anscombe3 = real_model(
    datasets::anscombe, lm(y3 ~ x3, d),
    c("outliers", "influence"), tolerated = "normality", cases = "3", source = "Anscombe 1973"
  ),
  anscombe4 = real_model(
    datasets::anscombe, lm(y4 ~ x4, d),
    "influence", cases = "8", source = "Anscombe 1973"
  ),
  stackloss = real_model(
    datasets::stackloss, lm(stack.loss ~ ., d),
    c("outliers", "influence", "nonlinearity"),
    tolerated = "variance",
    cases = c("1", "3", "4", "21"),
    source = "Daniel & Wood ch. 5; Atkinson 1985"
  ),
  hills = real_model(
    MASS::hills, lm(time ~ dist + climb, d),
    c("outliers", "influence"),
    tolerated = c("nonlinearity", "variance", "normality"),
    cases = c("Knock Hill", "Bens of Jura"),
    source = "Venables & Ripley 6.3"
  ),
  animals_log = real_model(
    MASS::Animals, lm(log(brain) ~ log(body), d),
    c("outliers", "influence"),
    tolerated = c("variance", "normality"),
    cases = c("Dipliodocus", "Triceratops", "Brachiosaurus"),
    source = "Rousseeuw & Leroy ch. 2"
  ),
  duncan = real_model(
    carData::Duncan, lm(prestige ~ income + education, d),
    c("influence", "outliers"), cases = c("minister", "conductor"), source = "Fox ch. 11"
  ),
  davis = real_model(
    carData::Davis, lm(repwt ~ weight * sex, d),
    c("outliers", "influence"), tolerated = c("normality", "variance"), cases = "12",
    source = "Fox ch. 11"
  ),
  hbk = real_model(
    robustbase::hbk, lm(Y ~ ., d),
    c("outliers", "influence"),
    tolerated = c("normality", "variance", "collinearity"),
    cases = as.character(1:10),
    source = "Rousseeuw & Leroy ch. 3"
  ),
  stars = real_model(
    robustbase::starsCYG, lm(log.light ~ log.Te, d),
    c("outliers", "influence"), cases = c("11", "20", "30", "34"),
    source = "Rousseeuw & Leroy ch. 2"
  ),
  wood = real_model(
    robustbase::wood, lm(y ~ ., d),
    c("outliers", "influence"), cases = c("4", "6", "8", "19"), source = "Rousseeuw & Leroy ch. 6"
  ),
  schools = real_model(
    transform(na.omit(dataset("PublicSchools", "sandwich")), Income = Income / 1e4),
    lm(Expenditure ~ Income + I(Income^2), d),
    c("influence", "outliers", "variance"), tolerated = "collinearity", cases = "Alaska",
    source = "Kleiber & Zeileis 4.1"
  ),
  forbes_log = real_model(
    MASS::forbes, lm(100 * log10(pres) ~ bp, d),
    "outliers", tolerated = c("normality", "influence"), cases = "12",
    source = "Weisberg, ALR ch. 1, 9"
  ),
  leuk = real_model(
    MASS::leuk, glm(I(time >= 52) ~ wbc + ag, binomial, d),
    c("influence", "outliers"), tolerated = "nonlinearity", cases = "17",
    source = "Cook & Weisberg 1982, 5.4"
  ),
  anscombe2 = real_model(
    datasets::anscombe, lm(y2 ~ x2, d),
    "nonlinearity", source = "Anscombe 1973"
  ),
  animals_raw = real_model(
    MASS::Animals, lm(brain ~ body, d),
    "nonlinearity", tolerated = c("outliers", "influence", "normality", "variance"),
    source = "Rousseeuw & Leroy ch. 2: log both"
  ),
  prestige = real_model(
    carData::Prestige, lm(prestige ~ education + income + women, d),
    "nonlinearity", tolerated = c("influence", "autocorrelation"),
    source = "Fox ch. 12: log(income)"
  ),
  un = real_model(
    carData::UN, lm(infantMortality ~ ppgdp, d),
    "nonlinearity", tolerated = c("variance", "normality"), source = "Fox & Weisberg 3.4: log both"
  ),
  trees = real_model(
    datasets::trees, lm(Volume ~ Girth + Height, d),
    "nonlinearity", tolerated = c("influence", "variance"),
    source = "Atkinson 1985: cube root, or log all"
  ),
  cars = real_model(
    datasets::cars, lm(dist ~ speed, d),
    c("nonlinearity", "variance"), tolerated = "normality",
    source = "Ezekiel; ?cars: sqrt(dist), or log both"
  ),
  wool = real_model(
    carData::Wool, lm(cycles ~ len + amp + load, d),
    "nonlinearity", tolerated = c("variance", "normality"), source = "Box & Cox 1964: log"
  ),
  boston = real_model(
    MASS::Boston, lm(medv ~ ., d),
    c("nonlinearity", "normality", "variance", "autocorrelation"),
    tolerated = c("outliers", "influence"),
    source = "Harrison & Rubinfeld; Belsley, Kuh & Welsch 4.4: log"
  ),
  slid = real_model(
    carData::SLID, lm(wages ~ sex + age + education, d),
    c("nonlinearity", "variance", "normality"), source = "Fox ch. 12: log, age^2"
  ),
  whiteside = real_model(
    MASS::whiteside, lm(Gas ~ Insul + Temp, d),
    "nonlinearity", tolerated = "autocorrelation", source = "Venables & Ripley 6.1: interaction"
  ),
  women = real_model(
    datasets::women, lm(weight ~ height, d),
    "nonlinearity", tolerated = "autocorrelation", source = "McNeil 1977; Kabacoff ch. 8: quadratic"
  ),
  ozone = real_model(
    datasets::airquality, lm(Ozone ~ Solar.R + Wind + Temp, d),
    c("nonlinearity", "variance", "normality"), tolerated = "outliers", cases = "117",
    source = "Cleveland 1993: cube root"
  ),
  mcycle = real_model(
    MASS::mcycle, lm(accel ~ times, d),
    "nonlinearity", tolerated = c("variance", "autocorrelation"), source = "Silverman 1985"
  ),
  insects = real_model(
    datasets::InsectSprays, lm(count ~ spray, d),
    c("variance", "nonlinearity"), tolerated = "normality", source = "?InsectSprays: sqrt"
  ),
  journals = real_model(
    dataset("Journals", "AER"), lm(log(subs) ~ log(price / citations), d),
    c("variance", "nonlinearity"), source = "Kleiber & Zeileis 4.2"
  ),
  longley = real_model(
    datasets::longley, lm(Employed ~ ., d),
    "collinearity", tolerated = "influence", source = "Longley 1967"
  ),
  cement = real_model(
    MASS::cement, lm(y ~ ., d),
    "collinearity", source = "Hald; Draper & Smith"
  ),
  hartnagel = real_model(
    carData::Hartnagel, lm(fconvict ~ tfr + partic + degrees + mconvict, d),
    "autocorrelation", source = "Fox ch. 16"
  ),
  huron = real_model(
    data.frame(level = c(datasets::LakeHuron), year = 1875:1972), lm(level ~ year, d),
    "autocorrelation", tolerated = "nonlinearity", source = "Brockwell & Davis: AR(2) errors"
  ),
  chick = real_model(
    datasets::ChickWeight, lm(weight ~ Time * Diet, d),
    c("clustering", "variance", "nonlinearity"), tolerated = "normality",
    source = "Crowder & Hand: repeated measures"
  ),
  ornstein_pois = real_model(
    carData::Ornstein, glm(interlocks ~ log2(assets) + nation + sector, poisson, d),
    "dispersion", source = "Fox & Weisberg 6.5"
  ),
  warpbreaks_pois = real_model(
    datasets::warpbreaks, glm(breaks ~ wool * tension, poisson, d),
    "dispersion", source = "?warpbreaks"
  ),
  nmes = real_model(
    dataset("NMES1988", "AER"),
    glm(visits ~ hospital + health + chronic + gender + school + insurance, poisson, d),
    "dispersion", source = "Zeileis, Kleiber & Jackman 2008"
  ),
  murder = real_model(
    dataset("MurderRates", "AER"),
    glm(I(executions > 0) ~ time + income + noncauc + lfp + southern, binomial, d),
    "separation", source = "Kleiber & Zeileis 5.2"
  ),
  anscombe1 = real_model(
    datasets::anscombe, lm(y1 ~ x1, d),
    source = "Anscombe 1973"
  ),
  trees_ok = real_model(
    datasets::trees, lm(log(Volume) ~ log(Girth) + log(Height), d),
    source = "Atkinson 1985"
  ),
  cars_ok = real_model(
    datasets::cars, lm(sqrt(dist) ~ speed, d),
    source = "Weisberg, ALR ch. 8"
  ),
  wool_ok = real_model(
    carData::Wool, lm(log(cycles) ~ len + amp + load, d),
    source = "Box & Cox 1964"
  ),
  mammals_ok = real_model(
    MASS::mammals, lm(log(brain) ~ log(body), d),
    source = "Weisberg, ALR ch. 8"
  ),
  prestige_ok = real_model(
    carData::Prestige, lm(prestige ~ education + log2(income) + type, d),
    source = "Fox & Weisberg ch. 4"
  ),
  duncan_ok = real_model(
    carData::Duncan[-c(6, 16), ], lm(prestige ~ income + education, d),
    source = "Fox ch. 11"
  ),
  davis_ok = real_model(
    carData::Davis[-12, ], lm(repwt ~ weight * sex, d),
    tolerated = "normality", source = "Fox ch. 11"
  ),
  whiteside_ok = real_model(
    MASS::whiteside, lm(Gas ~ Insul * Temp, d),
    tolerated = "autocorrelation", source = "Venables & Ripley 6.1"
  ),
  forbes_ok = real_model(
    MASS::forbes[-12, ], lm(100 * log10(pres) ~ bp, d),
    source = "Weisberg, ALR ch. 9"
  ),
  cement_ok = real_model(
    MASS::cement, lm(y ~ x1 + x2, d),
    source = "Draper & Smith"
  ),
  insects_ok = real_model(
    datasets::InsectSprays, lm(sqrt(count) ~ spray, d),
    source = "?InsectSprays"
  ),
  plants = real_model(
    datasets::PlantGrowth, lm(weight ~ group, d),
    source = "Dobson"
  ),
  npk = real_model(
    datasets::npk, lm(yield ~ block + N * P + K, d),
    source = "Venables & Ripley 6.7"
  ),
  savings = real_model(
    datasets::LifeCycleSavings, lm(sr ~ ., d),
    tolerated = "influence", cases = "Libya", source = "Belsley, Kuh & Welsch; Faraway"
  ),
  cps_ok = real_model(
    dataset("CPS1985", "AER"), lm(log(wage) ~ education + experience + I(experience^2) + gender, d),
    tolerated = "outliers", source = "Kleiber & Zeileis ch. 1"
  ),
  slid_ok = real_model(
    carData::SLID, lm(log2(wages) ~ sex + poly(age, 2) + I(education^2), d),
    source = "Fox ch. 12"
  ),
  quine_ok = real_model(
    MASS::quine, MASS::glm.nb(Days ~ Sex / (Age + Eth * Lrn), d),
    source = "Venables & Ripley 7.4"
  ),
  ornstein_ok = real_model(
    carData::Ornstein, glm(interlocks ~ log2(assets) + nation + sector, quasipoisson, d),
    source = "Fox & Weisberg 6.5"
  ),
  menarche = real_model(
    MASS::menarche, glm(cbind(Menarche, Total - Menarche) ~ Age, binomial("probit"), d),
    source = "Finney; ?menarche"
  ),
  mroz = real_model(
    carData::Mroz, glm(lfp ~ ., binomial, d),
    tolerated = "nonlinearity", source = "Fox & Weisberg 6.3"
  ),
  cowles = real_model(
    carData::Cowles, glm(volunteer ~ sex + neuroticism * extraversion, binomial, d),
    source = "Fox & Weisberg 6.3"
  )
)
