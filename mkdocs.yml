site_name: persontime
site_description: "Who was at risk and when: rates, risks and prevalence from raw records."
# The site can be opened from a folder, and loads nothing from the network.
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

extra_css:
  - site.css

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.highlight:
      noclasses: true
      pygments_style: xcode
  - pymdownx.superfences

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - how-to/in-the-browser.md
      - primer.md
      - coming-from.md
      - reference/ohdsi-darwin.md
      - glossary.md
  - How to:
      - how-to/drug-safety.md
      - how-to/new-users.md
      - how-to/matched-cohort.md
      - how-to/case-series.md
      - how-to/landmark.md
      - how-to/outbreak.md
      - how-to/workplace-smr.md
      - how-to/registry-trends.md
      - how-to/diabetes-from-claims.md
      - how-to/service-use.md
      - how-to/omop.md
      - how-to/calculators.md
      - how-to/plan-a-trial.md
      - how-to/prevention-impact.md
  - Data:
      - reference/reading-data.md
      - reference/expressions.md
      - reference/databases.md
      - reference/cells.md
      - reference/census.md
      - reference/invalid-records.md
      - reference/simulate.md
  - Who is at risk:
      - reference/ledger.md
      - rules/recorded-time.md
      - rules/study-window.md
      - rules/prior-observation.md
      - rules/where-and-age.md
      - rules/require.md
      - rules/pause.md
      - rules/censor-and-competing.md
      - rules/exclude.md
      - rules/outcomes.md
      - reference/events.md
      - reference/matched.md
      - reference/explain.md
      - reference/warnings.md
  - Time and splits:
      - reference/time.md
      - reference/splits.md
      - reference/exposures.md
      - reference/covariates.md
  - Analyses:
      - reference/baseline.md
      - reference/rates.md
      - reference/compare.md
      - reference/standardize.md
      - reference/smr.md
      - reference/trend.md
      - reference/funnel.md
      - reference/poisson.md
      - reference/cox.md
      - reference/self-controlled.md
      - reference/weights.md
      - reference/variants.md
      - reference/bias.md
      - reference/risk.md
      - reference/comparing-risks.md
      - reference/prevalence.md
      - reference/adherence.md
      - reference/transitions.md
      - reference/nested-case-control.md
  - Output:
      - reference/results.md
      - reference/report.md
      - reference/plots.md
      - reference/exports.md
      - reference/disclosure.md
  - Every name:
      - reference/study-keys.md
      - reference/python.md
      - reference/command-line.md
  - Evidence:
      - validation.md
      - reference/intervals.md
      - performance.md
  - The code:
      - architecture.md
      - contributing.md
