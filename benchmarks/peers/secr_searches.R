# Fits one search with secr, from the files that searches.py writes.
# Prints the CPU seconds of the fit, then density and its standard error.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
suppressMessages(library(secr))

histories <- read.capthist(
  "finds.txt", "shapes.txt",
  detector = arguments[2], fmt = "XY", noccasions = as.integer(arguments[3]), verify = FALSE
)
spent <- system.time(fit <- secr.fit(
  histories,
  buffer = as.numeric(arguments[4]), detectfn = "HHN", ncores = 1, trace = FALSE, verify = FALSE
))
cat(spent[["user.self"]] + spent[["sys.self"]], unlist(predict(fit)["D", c("estimate", "SE.estimate")]), "\n")
