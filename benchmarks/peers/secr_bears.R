# Fits one black bear model with secr, from the files that race.py writes.
# Prints the CPU seconds of the fit, then density and its standard error.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
suppressMessages(library(secr))

histories <- read.capthist(
  "bearscapt.txt", "bearstrap.txt",
  detector = "proximity", covnames = "sex", noccasions = 10, verify = FALSE
)
outline <- read.csv("habitat.csv")
mask <- make.mask(traps(histories), buffer = 6000, spacing = 500, type = "trapbuffer", poly = outline)
model <- switch(arguments[2],
  "blackbear" = list(),
  "blackbear-bk" = list(model = g0 ~ bk),
  "blackbear-sex" = list(model = list(g0 ~ h2, sigma ~ h2), hcov = "sex")
)
common <- list(histories, mask = mask, detectfn = "HN", ncores = 1, trace = FALSE, biasLimit = NA)
spent <- system.time(fit <- do.call(secr.fit, c(common, model)))

estimates <- predict(fit)
if (!is.data.frame(estimates)) estimates <- estimates[[1]]
cat(spent[["user.self"]] + spent[["sys.self"]], unlist(estimates["D", c("estimate", "SE.estimate")]), "\n")
