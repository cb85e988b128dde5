# The spatial count model in JAGS, on counts summed over the visits.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "chain.R"))
suppressMessages(library(rjags))

points <- read.csv("points.csv")
slots <- 300
statement <- "model {
  sigma ~ dunif(0, 1000)
  lam0 ~ dunif(0, 5)
  psi ~ dbeta(1, 1)
  N <- sum(z)
  decay <- -0.5 / sigma^2
  for (i in 1:slots) {
    z[i] ~ dbern(psi)
    east[i] ~ dunif(-600, 600)
    north[i] ~ dunif(-400, 400)
    for (j in 1:length(x)) {
      height[i, j] <- exp(decay * ((x[j] - east[i])^2 + (y[j] - north[i])^2))
    }
  }
  for (j in 1:length(x)) {
    count[j] ~ dpois(visits[j] * lam0 * inprod(z, height[, j]))
  }
}"
start <- list(
  east = runif(slots, -600, 600), north = runif(slots, -400, 400), z = rbinom(slots, 1, 0.15),
  sigma = 100, lam0 = 0.3, psi = 0.15, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1
)
model <- jags.model(textConnection(statement), c(points, slots = slots), start, n.adapt = 0, quiet = TRUE)
adapted <- FALSE
advance <- function(n) {
  if (!adapted) {
    adapted <<- TRUE
    return(adapt(model, n, end.adaptation = TRUE, progress.bar = "none"))
  }
  as.matrix(coda.samples(model, c("N", "sigma", "lam0"), n, progress.bar = "none"))
}
run_chain(advance, burn_in = 100, batch = 20)
