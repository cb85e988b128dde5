# The textbook model in JAGS, on the stoats' detections summed over their seven days.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "chain.R"))
suppressMessages(library(rjags))

traps <- read.csv("traps.csv")
times <- as.matrix(read.csv("times.csv"))
box <- unlist(read.csv("box.csv"))
statement <- "model {
  sigma ~ dunif(0, 1000)
  p0 ~ dunif(0, 1)
  psi ~ dbeta(1, 1)
  N <- sum(z)
  decay <- -0.5 / sigma^2
  for (i in 1:slots) {
    z[i] ~ dbern(psi)
    east[i] ~ dunif(box[1], box[2])
    north[i] ~ dunif(box[3], box[4])
    for (j in 1:length(x)) {
      times[i, j] ~ dbin(z[i] * p0 * exp(decay * ((x[j] - east[i])^2 + (y[j] - north[i])^2)), 7)
    }
  }
}"
seen <- rowSums(times)
centre <- function(along, low, high) {
  ifelse(seen > 0, times %*% along / seen, runif(length(seen), low, high))
}
start <- list(
  east = centre(traps$x, box[1], box[2]), north = centre(traps$y, box[3], box[4]),
  z = as.numeric(seen > 0), sigma = 250, p0 = 0.05, psi = 0.3,
  .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1
)
given <- c(traps, list(times = times, box = box, slots = nrow(times)))
model <- jags.model(textConnection(statement), given, start, n.adapt = 0, quiet = TRUE)
adapted <- FALSE
advance <- function(n) {
  if (!adapted) {
    adapted <<- TRUE
    return(adapt(model, n, end.adaptation = TRUE, progress.bar = "none"))
  }
  as.matrix(coda.samples(model, c("N", "sigma", "p0"), n, progress.bar = "none"))
}
run_chain(advance, burn_in = 200, batch = 100)
