# Choose Gaussian-MMG's graph by the graphical lasso and the extended BIC.

learn_graph <- function(training, node, em_fit) {
  complete <- training[stats::complete.cases(training), , drop = FALSE]
  from_em <- nrow(complete) < rows_needed(ncol(training))
  if (from_em) {
    covariance <- em_fit()$covariance
    # The rows behind a typical correlation.
    n <- max(mean(crossprod(!is.na(training))), 2)
  } else {
    covariance <- stats::cov(complete)
    n <- nrow(complete)
  }
  # A column that is constant in these rows has no edges.
  varying <- diag(covariance) > 1e-10
  edges <- matrix(FALSE, ncol(training), ncol(training))
  if (sum(varying) > 1) {
    edges[varying, varying] <- best_edges(stats::cov2cor(covariance[varying, varying]), n)
  }
  graph <- unname(t(rowsum(t(rowsum(edges + 0, node)), node)) > 0)
  diag(graph) <- FALSE
  list(graph = graph, from_em = from_em)
}

# EBIC = -2 loglik + edges (log n + 4 gamma log p), over penalties spanning two decades.
best_edges <- function(correlation, n, gamma = 0.5, n_penalties = 30) {
  p <- ncol(correlation)
  largest <- max(abs(correlation[upper.tri(correlation)]), 1e-8)
  candidates <- lapply(largest * 10^seq(0, -2, length.out = n_penalties), function(penalty) {
    precision <- glasso::glasso(correlation, penalty, penalize.diagonal = FALSE)$wi
    precision <- (precision + t(precision)) / 2
    edges <- abs(precision) > 1e-8
    deviance <- n * (sum(correlation * precision) - determinant(precision)$modulus)
    price <- log(n) + 4 * gamma * log(p)
    list(edges = edges, ebic = deviance + price * sum(edges[upper.tri(edges)]))
  })
  candidates[[which.min(vapply(candidates, function(candidate) candidate$ebic, 0))]]$edges
}
