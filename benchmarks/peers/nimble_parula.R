# The spatial count model in NIMBLE: vectorised, on counts summed over the visits.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "chain.R"))
suppressMessages(library(nimble))

points <- read.csv("points.csv")
slots <- 300
model <- nimbleModel(
  nimbleCode({
    sigma ~ dunif(0, 1000)
    lam0 ~ dunif(0, 5)
    psi ~ dbeta(1, 1)
    N <- sum(z[1:slots])
    for (i in 1:slots) {
      z[i] ~ dbern(psi)
      s[i, 1] ~ dunif(-600, 600)
      s[i, 2] ~ dunif(-400, 400)
      height[i, 1:J] <- exp(-((x[1:J] - s[i, 1])^2 + (y[1:J] - s[i, 2])^2) / (2 * sigma^2))
    }
    total[1:J] <- (z[1:slots] %*% height[1:slots, 1:J])[1, ]
    rate[1:J] <- visits[1:J] * lam0 * total[1:J]
    for (j in 1:J) {
      count[j] ~ dpois(rate[j])
    }
  }),
  constants = list(slots = slots, J = nrow(points), x = points$x, y = points$y, visits = points$visits),
  data = list(count = points$count),
  inits = list(
    s = cbind(runif(slots, -600, 600), runif(slots, -400, 400)), z = rbinom(slots, 1, 0.15),
    sigma = 100, lam0 = 0.3, psi = 0.15
  )
)
advance <- compile_chain(model, c("N", "sigma", "lam0"))
run_chain(advance, burn_in = 1000, batch = 200)
