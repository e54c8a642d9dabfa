# Paths are relative to nbs/, which has a link to this file.
project:
  type: website
  output-dir: _docs
  render: ["*.ipynb", "tutorials/*.ipynb", "manual/*.ipynb"]

format:
  html:
    theme: litera
    css: styles.css
    toc: true
    grid:
      body-width: 940px
    html-math-method: katex

website:
  title: quantreg_nonpar
  search: true
  page-navigation: true
  navbar:
    search: true
  sidebar:
    style: floating
    contents:
      - index.ipynb
      - section: "Tutorials"
        contents:
          - tutorials/first_steps.ipynb
          - tutorials/india.ipynb
          - tutorials/your_own_data.ipynb
          - tutorials/explorer.ipynb
          - tutorials/coming_from_r.ipynb
      - section: "Manual"
        contents:
          - manual/api.ipynb
          - manual/inputs.ipynb
          - manual/coverage.ipynb
          - manual/speed.ipynb
          - manual/citations.ipynb
      - section: "The book: data and designs"
        contents:
          - 00_datasets.ipynb
          - 01_checks.ipynb
          - 02_parallel.ipynb
          - 03_compilation.ipynb
          - 04_columns.ipynb
          - 05_formulas.ipynb
          - 06_terms.ipynb
          - 07_sample.ipynb
          - 08_bases.ipynb
          - 09_coordinates.ipynb
          - 10_design.ipynb
      - section: "The book: solving"
        contents:
          - 11_simplex.ipynb
          - 12_problem.ipynb
          - 13_small.ipynb
          - 14_solver.ipynb
          - 15_fit.ipynb
      - section: "The book: inference"
        contents:
          - 16_sandwich.ipynb
          - 17_selection.ipynb
          - 18_functionals.ipynb
          - 19_couplings.ipynb
          - 20_bootstrap.ipynb
          - 21_smoothing.ipynb
          - 22_processes.ipynb
          - 23_inference.ipynb
          - 24_rearrangement.ipynb
      - section: "The book: the interface"
        contents:
          - 25_request.ipynb
          - 26_model.ipynb
          - 27_analysis.ipynb
          - 28_tables.ipynb
          - 29_hypotheses.ipynb
          - 30_prediction.ipynb
          - 31_plots.ipynb
          - 32_result.ipynb
          - 33_npqr.ipynb
          - 34_views.ipynb
          - 35_explorer.ipynb
