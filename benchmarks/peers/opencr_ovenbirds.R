# Fits one ovenbird model with openCR, given the mask's spacing and "static" or "BVN".
# Prints the CPU seconds of the fit, then survival and its standard error.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(openCR))

spacing <- as.numeric(arguments[1])
mask <- make.mask(traps(ovenCH)[[1]], buffer = 300, spacing = spacing, type = "traprect")
# The kernel reaches 600 m, which is over four times the estimate of its SD.
spent <- system.time(fit <- openCR.fit(
  ovenCH, type = "JSSAsecrf", mask = mask, detectfn = "HHN", movementmodel = arguments[2],
  kernelradius = ceiling(600 / spacing), sparsekernel = FALSE, edgemethod = "truncate", ncores = 1
))

print(lapply(predict(fit), head, 1))
cat(spent[["user.self"]] + spent[["sys.self"]], unlist(predict(fit)$phi[1, c("estimate", "SE.estimate")]), "\n")
