# Paths are relative to nbs/, which has a link to this file.
project:
  type: website
  output-dir: _docs
  render: ["index.ipynb", "tutorials/", "guides/", "api/", "studies/", "book/"]
  post-render: ../tools/finish_site.py

format:
  html:
    theme: litera
    css: styles.css
    toc: true
    tbl-colwidths: false
    grid:
      sidebar-width: 225px
      body-width: 940px
      margin-width: 160px
    html-math-method:
      method: katex
      url: https://cdn.jsdelivr.net/npm/katex@0.16.9/dist/  # finish_site.py puts a copy in its place

website:
  title: quantreg_nonpar
  search: true
  page-navigation: true
  navbar:
    search: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - text: Home
        href: index.ipynb
      - section: "Tutorials"
        contents:
          - tutorials/first_steps.ipynb
          - tutorials/wages.ipynb
          - tutorials/growth_reference.ipynb
          - tutorials/seasons.ipynb
          - tutorials/india.ipynb
          - tutorials/explorer.ipynb
          - tutorials/coming_from_r.ipynb
      - section: "Guides"
        contents:
          - guides/choosing.ipynb
          - guides/effects.ipynb
          - guides/controls.ipynb
          - guides/groups.ipynb
          - guides/tests.ipynb
          - guides/fixed_effects.ipynb
          - guides/surveys.ipynb
          - guides/time.ipynb
          - guides/skewed.ipynb
          - guides/large_data.ipynb
          - guides/checking.ipynb
          - guides/warnings.ipynb
          - guides/files.ipynb
          - guides/sklearn.ipynb
      - section: "Look up"
        contents:
          - api/index.md
          - guides/inputs.ipynb
          - guides/glossary.ipynb
          - guides/citations.ipynb
      - section: "Evidence"
        contents:
          - studies/accuracy.ipynb
          - studies/coverage.ipynb
          - studies/speed.ipynb
          - section: "Appendix: tables"
            contents:
              - studies/accuracy_tables.ipynb
              - studies/coverage_tables.ipynb
              - studies/speed_tables.ipynb
              - studies/ablation.ipynb
      - section: "The book"
        contents:
          - book/0_overview.ipynb
          - section: "The seven components"
            contents:
              - book/1_components/1_bases.ipynb
              - book/1_components/2_qr_fit.ipynb
              - book/1_components/3_couplings.ipynb
              - book/1_components/4_bootstrap.ipynb
              - book/1_components/5_functionals.ipynb
              - book/1_components/6_bands.ipynb
              - book/1_components/7_rearrangement.ipynb
              - book/1_components/8_reporting.ipynb
          - section: "Extensions"
            contents:
              - book/2_extensions/01_sampling.ipynb
              - book/2_extensions/02_inference_methods.ipynb
              - book/2_extensions/03_smooth_terms.ipynb
              - book/2_extensions/04_series_fit.ipynb
              - book/2_extensions/05_fixed_effects.ipynb
              - book/2_extensions/06_hypotheses.ipynb
              - book/2_extensions/07_prediction.ipynb
              - book/2_extensions/08_warnings.ipynb
              - book/2_extensions/09_links.ipynb
              - book/2_extensions/10_delta_method.ipynb
              - book/2_extensions/11_link_choice.ipynb
              - book/2_extensions/12_check.ipynb
              - book/2_extensions/13_shape_constraints.ipynb
              - book/2_extensions/14_smooth_groups.ipynb
              - book/2_extensions/15_rank_tests.ipynb
              - book/2_extensions/16_multiscale_tests.ipynb
              - book/2_extensions/17_choosing_a_test.ipynb
              - book/2_extensions/18_surveys.ipynb
              - book/2_extensions/19_time_series.ipynb
              - book/2_extensions/20_two_way.ipynb
              - book/2_extensions/21_cycles.ipynb
              - book/2_extensions/22_k_step_bootstrap.ipynb
          - section: "The smooth fit"
            contents:
              - book/3_smooth/1_model.ipynb
              - book/3_smooth/2_ranks.ipynb
              - book/3_smooth/3_smoother.ipynb
              - book/3_smooth/4_start.ipynb
              - book/3_smooth/5_scoring.ipynb
              - book/3_smooth/6_corrections.ipynb
              - book/3_smooth/7_errors.ipynb
              - book/3_smooth/8_undersmoothing.ipynb
          - section: "Inside the solver"
            contents:
              - book/4_solver/1_simplex.ipynb
              - book/4_solver/2_interior.ipynb
              - book/4_solver/3_preprocessing.ipynb
              - book/4_solver/4_panel_solver.ipynb
          - section: "From arguments to a result"
            contents:
              - book/5_package/01_quantile_process.ipynb
              - book/5_package/02_design.ipynb
              - book/5_package/03_row_sources.ipynb
              - book/5_package/04_training.ipynb
              - book/5_package/05_pipeline.ipynb
              - book/5_package/06_npqr.ipynb
              - book/5_package/07_result.ipynb
              - book/5_package/08_plots.ipynb
              - book/5_package/09_figures.ipynb
              - book/5_package/10_regressor.ipynb
              - book/5_package/11_explorer.ipynb
              - book/5_package/12_smooth_process.ipynb
          - section: "Large data"
            contents:
              - book/6_large/1_passes.ipynb
              - book/6_large/2_sketches.ipynb
              - book/6_large/3_pilot.ipynb
              - book/6_large/4_sums.ipynb
              - book/6_large/5_smooth.ipynb
              - book/6_large/6_solver.ipynb
              - book/6_large/7_series.ipynb
              - book/6_large/8_large_data.ipynb
          - section: "Appendix"
            contents:
              - book/7_appendix/01_arguments.ipynb
              - book/7_appendix/02_columns.ipynb
              - book/7_appendix/03_formulas.ipynb
              - book/7_appendix/04_terms.ipynb
              - book/7_appendix/05_derivatives.ipynb
              - book/7_appendix/06_summaries.ipynb
              - book/7_appendix/07_sample.ipynb
              - book/7_appendix/08_plot_primitives.ipynb
              - book/7_appendix/09_pickles.ipynb
              - book/7_appendix/10_archive.ipynb
              - book/7_appendix/11_file_schema.ipynb
              - book/7_appendix/12_stored_results.ipynb
              - book/7_appendix/13_saving.ipynb
              - book/7_appendix/14_checks.ipynb
              - book/7_appendix/15_parallel.ipynb
              - book/7_appendix/16_datasets.ipynb
              - book/7_appendix/17_design_columns.ipynb
