# Fits one of the studies of added.py with secr.
# Prints the CPU seconds of the fit, then density and its standard error.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[2]
suppressMessages(library(secr))
table_of <- function(name) read.csv(file.path(arguments[1], paste0(job, "_grid_", name, ".csv")))
records <- function(name, after = 0) {
  rows <- table_of(name)
  data.frame(session = 1, ID = rows$animal, occasion = rows$occasion + after, trap = rows$trap)
}
sites <- table_of("traps")
detectors <- function(kind) read.traps(data = data.frame(sites[c("x", "y")], row.names = sites$trap), detector = kind)
box <- function(buffer, spacing) make.mask(detectors("proximity"), buffer = buffer, spacing = spacing)

if (job == "leastcost") {
  cells <- table_of("raster")
  cells$cover <- cells$cover - mean(cells$cover)
  gaps <- as.matrix(dist(cells[c("x", "y")]))
  steps <- which(gaps > 0 & gaps < 75 & upper.tri(gaps), arr.ind = TRUE)
  graph <- igraph::graph_from_edgelist(steps, directed = FALSE)
  cheapest <- function(from, to, mask) {
    if (missing(from)) return("noneuc")
    cost <- covariates(mask)$noneuc
    weights <- gaps[steps] * (cost[steps[, 1]] + cost[steps[, 2]]) / 2
    igraph::distances(graph, nearesttrap(from, mask), weights = weights)
  }
  options <- list(
    make.capthist(records("captures"), detectors("proximity"), noccasions = 5),
    mask = read.mask(data = cells, spacing = 50, columns = "cover"),
    model = noneuc ~ cover - 1, start = list(noneuc = 1), details = list(userdist = cheapest)
  )
} else if (job == "telemetry") {
  fixes <- table_of("telemetry")
  collars <- read.telemetry(data = data.frame(1, fixes$animal, 1, fixes$x, fixes$y), verify = FALSE)
  caught <- make.capthist(records("captures"), detectors("proximity"), noccasions = 5)
  options <- list(addTelemetry(caught, collars, type = "concurrent"), mask = box(250, 20))
} else {
  # secr takes the unmarked counts as independent, and marking here as binary proximity.
  layout <- detectors(rep(c("proximity", "count"), c(3, 5)))
  markocc(layout) <- rep(c(1, 0), c(3, 5))
  histories <- make.capthist(rbind(records("captures"), records("resightings", 3)), layout, noccasions = 8)
  counts <- table_of("counts")
  unmarked <- matrix(0, nrow(sites), 8)
  unmarked[cbind(match(counts$trap, sites$trap), counts$occasion + 3)] <- counts$count
  Tu(histories) <- unmarked
  options <- list(histories, mask = box(150, 20), model = lambda0 ~ ts, fixed = list(pID = 1))
}
common <- list(detectfn = "HHN", ncores = 1, trace = FALSE, biasLimit = NA, verify = FALSE)
spent <- system.time(fit <- do.call(secr.fit, c(options, common)))

estimates <- predict(fit)
if (!is.data.frame(estimates)) estimates <- estimates[[1]]
cat(spent[["user.self"]] + spent[["sys.self"]], unlist(estimates["D", c("estimate", "SE.estimate")]), "\n")
