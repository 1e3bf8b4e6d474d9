# Two simulated inputs, to try fitting in the workflow. Neither is a measurement.
#   simulated_pattern.png: moireplate simulate --twist 2.1 --T1 0.03 --size 640 --width 1.1
#                          --dose 1.5e6 --background 0.3 --rotation 12 --tilt 2
#   simulated_ratios.csv:  the ratios that moireplate simulate prints, to three digits
experiments:
  - {file: config/examples/simulated_pattern.png, label: simulated image, energy: 200}
  - config/examples/simulated_ratios.csv
