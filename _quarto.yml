# Paths are relative to nbs/, which has a link to this file.
project:
  type: website
  output-dir: _docs
  render: ["index.ipynb", "tutorials/*.ipynb", "manual/*.ipynb", "book/*.ipynb", "book/*/*.ipynb"]

format:
  html:
    theme: litera
    css: styles.css
    toc: true
    grid:
      sidebar-width: 225px
      body-width: 940px
      margin-width: 160px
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
          - tutorials/groups.ipynb
          - tutorials/growth_reference.ipynb
          - tutorials/your_own_data.ipynb
          - tutorials/explorer.ipynb
          - tutorials/coming_from_r.ipynb
      - section: "Manual"
        contents:
          - manual/api.ipynb
          - manual/inputs.ipynb
          - manual/files.ipynb
          - manual/accuracy.ipynb
          - manual/coverage.ipynb
          - manual/speed.ipynb
          - manual/citations.ipynb
      - section: "The book"
        contents:
          - book/0_overview.ipynb
          - section: "Data"
            contents:
              - book/1_data/01_labels.ipynb
              - book/1_data/02_columns.ipynb
              - book/1_data/03_vocabulary.ipynb
              - book/1_data/04_safe_formulas.ipynb
              - book/1_data/05_snapshots.ipynb
              - book/1_data/06_formulas.ipynb
              - book/1_data/07_expressions.ipynb
              - book/1_data/08_expansion.ipynb
              - book/1_data/09_terms.ipynb
              - book/1_data/10_schema.ipynb
              - book/1_data/11_sites.ipynb
              - book/1_data/12_facts.ipynb
              - book/1_data/13_sample.ipynb
              - book/1_data/14_jets.ipynb
              - book/1_data/15_derivatives.ipynb
              - book/1_data/16_smooths.ipynb
              - book/1_data/17_groups.ipynb
              - book/1_data/18_units.ipynb
              - book/1_data/19_whereabouts.ipynb
          - section: "Series"
            contents:
              - book/2_series/1_bases.ipynb
              - book/2_series/2_coordinates.ipynb
              - book/2_series/3_grouped_series.ipynb
              - book/2_series/4_smooth_terms.ipynb
              - book/2_series/5_design.ipynb
              - book/2_series/6_functionals.ipynb
              - book/2_series/7_comparisons.ipynb
              - book/2_series/8_breaks.ipynb
          - section: "The exact fit (qr)"
            contents:
              - book/3_qr/01_simplex.ipynb
              - book/3_qr/02_interior.ipynb
              - book/3_qr/03_sparse_rows.ipynb
              - book/3_qr/04_search_state.ipynb
              - book/3_qr/05_distinct_rows.ipynb
              - book/3_qr/06_guides.ipynb
              - book/3_qr/07_near_rows.ipynb
              - book/3_qr/08_sparse_search.ipynb
              - book/3_qr/09_all_rows.ipynb
              - book/3_qr/10_qr_fit.ipynb
              - book/3_qr/11_unit_effects.ipynb
              - book/3_qr/12_panel_search.ipynb
          - section: "Inference"
            contents:
              - book/4_inference/01_sandwich.ipynb
              - book/4_inference/02_couplings.ipynb
              - book/4_inference/03_bootstrap.ipynb
              - book/4_inference/04_bands.ipynb
              - book/4_inference/05_averages.ipynb
              - book/4_inference/06_rearrangement.ipynb
              - book/4_inference/07_steady_sandwich.ipynb
              - book/4_inference/08_processes.ipynb
              - book/4_inference/09_process_choice.ipynb
              - book/4_inference/10_spline_size.ipynb
              - book/4_inference/11_term_size.ipynb
              - book/4_inference/12_sheets.ipynb
              - book/4_inference/13_estimators.ipynb
              - book/4_inference/14_panels.ipynb
          - section: "Smooth curves"
            contents:
              - book/5_smooth/01_model.ipynb
              - book/5_smooth/02_rows.ipynb
              - book/5_smooth/03_components.ipynb
              - book/5_smooth/04_priors.ipynb
              - book/5_smooth/05_smoother.ipynb
              - book/5_smooth/06_law.ipynb
              - book/5_smooth/07_noise.ipynb
              - book/5_smooth/08_backfitting.ipynb
              - book/5_smooth/09_start.ipynb
              - book/5_smooth/10_knots.ipynb
              - book/5_smooth/11_beliefs.ipynb
              - book/5_smooth/12_rounds.ipynb
              - book/5_smooth/13_polish.ipynb
              - book/5_smooth/14_errors.ipynb
              - book/5_smooth/15_constraints.ipynb
              - book/5_smooth/16_finish.ipynb
              - book/5_smooth/17_shared_controls.ipynb
              - book/5_smooth/18_estimator.ipynb
          - section: "Analysis"
            contents:
              - book/6_analysis/1_arguments.ipynb
              - book/6_analysis/2_fitted_model.ipynb
              - book/6_analysis/3_training.ipynb
              - book/6_analysis/4_digest.ipynb
              - book/6_analysis/5_warnings.ipynb
              - book/6_analysis/6_pipeline.ipynb
              - book/6_analysis/7_hypotheses.ipynb
              - book/6_analysis/8_prediction.ipynb
              - book/6_analysis/9_centiles.ipynb
          - section: "Reporting"
            contents:
              - book/7_reporting/01_tables.ipynb
              - book/7_reporting/02_reporting.ipynb
              - book/7_reporting/03_fine_grid.ipynb
              - book/7_reporting/04_strokes.ipynb
              - book/7_reporting/05_legends.ipynb
              - book/7_reporting/06_plots.ipynb
              - book/7_reporting/07_charts.ipynb
              - book/7_reporting/08_maps.ipynb
              - book/7_reporting/09_term_plots.ipynb
              - book/7_reporting/10_calibration.ipynb
              - book/7_reporting/11_figures.ipynb
          - section: "The interface (api)"
            contents:
              - book/8_api/01_storage.ipynb
              - book/8_api/02_migration.ipynb
              - book/8_api/03_plain_data.ipynb
              - book/8_api/04_archive.ipynb
              - book/8_api/05_file_schema.ipynb
              - book/8_api/06_stored_formulas.ipynb
              - book/8_api/07_stored_results.ipynb
              - book/8_api/08_disclosure.ipynb
              - book/8_api/09_saving.ipynb
              - book/8_api/10_result.ipynb
              - book/8_api/11_npqr.ipynb
              - book/8_api/12_regressor.ipynb
              - book/8_api/13_explorer_settings.ipynb
              - book/8_api/14_explorer.ipynb
          - section: "Appendix (support)"
            contents:
              - book/9_support/1_checks.ipynb
              - book/9_support/2_parallel.ipynb
              - book/9_support/3_compilation.ipynb
              - book/datasets.ipynb
