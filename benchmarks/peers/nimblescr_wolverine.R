# The wolverines by data augmentation, with nimbleSCR's local evaluation and sparse detections.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "chain.R"))
suppressMessages(library(nimbleSCR))

traps <- as.matrix(read.csv("traps.csv"))
found <- read.csv("detections.csv")
land <- as.matrix(read.csv("land.csv", header = FALSE))
slots <- 874
seen <- max(found$animal)

# The radius and the size of the look-up cells are those that the package's authors advise here.
block <- 24
near <- getLocalObjects(land, traps, dmax = 38, resizeFactor = block, plot.check = FALSE)
times <- tabulate(found$animal, slots)
where <- matrix(-1, slots, max(times))
for (i in 1:seen) where[i, 1:times[i]] <- sort(found$trap[found$animal == i])

cells <- which(land > 0, arr.ind = TRUE)[, 2:1] - 0.5
centres <- cells[sample(nrow(cells), slots), ]
for (i in 1:seen) {
  middle <- colMeans(traps[where[i, 1:times[i]], , drop = FALSE])
  centres[i, ] <- cells[which.min((cells[, 1] - middle[1])^2 + (cells[, 2] - middle[2])^2), ]
}

model <- nimbleModel(
  nimbleCode({
    sigma ~ dunif(0, 50)
    p0 ~ dunif(0, 1)
    psi ~ dbeta(1, 1)
    N <- sum(z[1:slots])
    for (i in 1:slots) {
      z[i] ~ dbern(psi)
      s[i, 1] ~ dunif(0, width)
      s[i, 2] ~ dunif(0, height)
      on_land[i] ~ dHabitatMask(s[i, 1:2], width, 0, height, 0, land[1:height, 1:width])
      y[i, 1:most] ~ dbinomLocal_normal(
        s = s[i, 1:2], sigma = sigma, p0 = p0, indicator = z[i],
        detNums = times[i], detIndices = where[i, 1:most],
        size = once[1:n_traps], trapCoords = traps[1:n_traps, 1:2],
        habitatGrid = block_at[1:rows, 1:columns], resizeFactor = block,
        localTrapsNum = n_near[1:blocks], localTrapsIndices = near[1:blocks, 1:most_near]
      )
    }
  }),
  constants = list(
    slots = slots, width = ncol(land), height = nrow(land), most = max(times),
    n_traps = nrow(traps), block = block, rows = nrow(near$habitatGrid),
    columns = ncol(near$habitatGrid), blocks = nrow(near$localIndices),
    most_near = near$numLocalIndicesMax
  ),
  data = list(
    y = sign(where), where = where, times = times, z = ifelse(times > 0, 1, NA),
    on_land = rep(1, slots), land = land, once = rep(1, nrow(traps)), traps = traps,
    block_at = near$habitatGrid, n_near = near$numLocalIndices, near = near$localIndices
  ),
  inits = list(
    s = unname(centres), z = ifelse(times > 0, NA, rbinom(slots, 1, 0.3)),
    sigma = 6, p0 = 0.05, psi = 0.5
  ),
  calculate = FALSE
)
advance <- compile_chain(model, c("N", "sigma", "p0"))
run_chain(advance, burn_in = 1000, batch = 200)
