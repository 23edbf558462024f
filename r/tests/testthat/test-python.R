# Each test starts R afresh, in a home of its own, and names no Python unless it says so.

invisible(school_clothing())
python <- reticulate::py_config()$python
packages <- reticulate::import("sysconfig")$get_path("purelib")
# It may be elsewhere than the other packages, as when PYTHONPATH names it.
source <- dirname(dirname(reticulate::import("fiberwalk")$`__file__`))

# A virtual environment, which borrows the packages of this session's Python if it is to have any.
make_environment <- function(folder, has_fiberwalk = TRUE) {
  withr::local_envvar(PYTHONPATH = NA)
  system2(python, c("-m", "venv", "--without-pip", shQuote(folder)))
  if (has_fiberwalk) {
    own <- Sys.glob(file.path(folder, "lib", "python*", "site-packages"))
    borrow <- sprintf("import site; site.addsitedir('%s')", packages)
    writeLines(c(source, borrow), file.path(own, "borrow.pth"))
  }
  folder
}

new_home <- function() {
  home <- tempfile("home")
  make_environment(file.path(home, "on-path"), has_fiberwalk = FALSE)
  home
}

# Runs `before` and then a call to Python, and gives the error or the environment that was used.
first_call <- function(home, before = NULL, variables = character()) {
  naming <- "^(RETICULATE_|PYTHON(PATH|HOME|_SESSION)|VIRTUAL_ENV|R_SESSION)"
  inherited <- grep(naming, names(Sys.getenv()), value = TRUE)
  settings <- setNames(rep(NA_character_, length(inherited)), inherited)
  settings[c("HOME", "WORKON_HOME")] <- c(home, file.path(home, "envs"))
  settings["PATH"] <- paste(file.path(home, "on-path", "bin"), "/usr/bin", "/bin", sep = ":")
  settings[names(variables)] <- variables
  in_new_session(variables = settings, bquote({
    setwd(.(home))
    # Whatever the package does, these tests must download nothing.
    installers <- c("uv_binary", "uv_get_or_create_env", "install_miniconda", "conda_create")
    for (name in intersect(installers, ls(asNamespace("reticulate")))) {
      assignInNamespace(name, function(..., bootstrap_install = TRUE) {
        if (!bootstrap_install) return(NULL) # It only looks for uv.
        cat("A download would have begun.")
        quit()
      }, "reticulate")
    }
    attempt <- function() {
      tryCatch(
        {
          cat(sum(fiberwalk::royal_birthdays()), "in", basename(reticulate::import("sys")$prefix))
        },
        error = function(error) cat(conditionMessage(error), "\n")
      )
    }
    .(before)
    attempt()
  }))
}

test_that("an environment named r-fiberwalk or fiberwalk is found, if it has fiberwalk", {
  skip_on_os("windows")
  home <- new_home()
  make_environment(file.path(home, "envs", "r-reticulate"), has_fiberwalk = FALSE)
  make_environment(file.path(home, "envs", "fiberwalk"))
  make_environment(file.path(home, "envs", "r-fiberwalk"), has_fiberwalk = FALSE)
  expect_identical(first_call(home), "82 in fiberwalk")
  make_environment(file.path(home, "envs", "r-fiberwalk"))
  expect_identical(first_call(home), "82 in r-fiberwalk")
})

test_that("a Python that the user names comes first", {
  skip_on_os("windows")
  home <- new_home()
  make_environment(file.path(home, "envs", "r-fiberwalk"))
  mine <- make_environment(file.path(home, "mine"))
  for (required in c(TRUE, FALSE)) {
    naming <- bquote(reticulate::use_virtualenv(.(mine), required = .(required)))
    expect_identical(first_call(home, naming), "82 in mine")
  }
  empty <- c(RETICULATE_PYTHON = file.path(home, "on-path", "bin", "python"))
  expect_match(first_call(home, variables = empty), "^Could not load .* from .*on-path.* -m venv")
})

test_that("the Python on the PATH serves, if it has fiberwalk", {
  skip_on_os("windows")
  home <- new_home()
  make_environment(file.path(home, "on-path"))
  expect_identical(first_call(home), "82 in on-path")
})

test_that("with no Python, the error gives the commands, and the same session can go on", {
  skip_on_os("windows")
  home <- new_home()
  dir.create(file.path(home, "envs"))
  dir.create(file.path(home, "fiberwalk")) # As beside a clone. It is no package.
  folder <- file.path(home, "envs", "r-fiberwalk")
  ready <- make_environment(file.path(home, "ready"))
  output <- first_call(home, bquote({
    attempt()
    cat("Started:", reticulate::py_available(), Sys.getenv("RETICULATE_PYTHON_FALLBACK", NA), "\n")
    stopifnot(file.rename(.(ready), .(folder)))
  }))
  expect_match(output, "^Found no Python that has the package fiberwalk")
  commands <- sprintf("python3 -m venv '%1$s'\n  '%1$s/bin/python' -m pip install .\n", folder)
  expect_match(output, commands, fixed = TRUE)
  expect_match(output, "Started: FALSE NA \n82 in r-fiberwalk$")
})
