# What the MCMC peers share. Each is run as `Rscript SCRIPT FOLDER SECONDS`.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
budget <- as.numeric(arguments[2])
set.seed(1)

cpu <- function() sum(proc.time()[1:2])

# `advance(n)` makes n more iterations and returns their draws. Writes those after the burn-in, and
# prints the CPU seconds of all the sampling and of the part that is kept.
run_chain <- function(advance, burn_in, batch) {
  began <- cpu()
  advance(burn_in)
  burnt <- cpu()
  draws <- list(advance(batch))
  while (cpu() - burnt < budget) draws <- c(draws, list(advance(batch)))
  ended <- cpu()
  write.csv(cbind(chain = 0, do.call(rbind, draws)), "draws.csv", row.names = FALSE)
  cat("\n", ended - began, ended - burnt, "\n")
}

# Compiles a NIMBLE model with one block update for each centre, and returns its `advance`.
compile_chain <- function(model, monitors) {
  plan <- configureMCMC(model, monitors = monitors, print = FALSE)
  plan$removeSamplers("s")
  for (slot in seq_along(model$z)) {
    plan$addSampler(
      sprintf("s[%d, 1:2]", slot), "RW_block",
      control = list(adaptScaleOnly = TRUE), silent = TRUE
    )
  }
  chain <- compileNimble(model, buildMCMC(plan))[[2]]
  started <- FALSE
  function(n) {
    chain$run(n, reset = !started, resetMV = TRUE, progressBar = FALSE)
    started <<- TRUE
    as.matrix(chain$mvSamples)
  }
}
