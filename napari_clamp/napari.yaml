name: napari-clamp
display_name: napari-clamp
visibility: public
categories: [Image Processing, Visualization]
contributions:
  commands:
    - id: napari-clamp.dock
      title: Reconstruct lidar holograms
      python_name: napari_clamp.viewer.docks.main_dock:ClampDock
    - id: napari-clamp.compare
      title: Compare reconstruction methods
      python_name: napari_clamp.viewer.docks.compare.compare_dock:CompareDock
    - id: napari-clamp.simulate
      title: Simulate holograms of a scene or a mesh
      python_name: napari_clamp.viewer.docks.simulate_dock:SimulateDock
    - id: napari-clamp.read_result
      title: Open a CLAMP result
      python_name: napari_clamp.viewer.contributions:get_reader
    - id: napari-clamp.train
      title: Simulate the toy train
      python_name: napari_clamp.viewer.contributions:train
    - id: napari-clamp.nut
      title: Simulate the hex nut
      python_name: napari_clamp.viewer.contributions:nut
    - id: napari-clamp.car
      title: Simulate the toy car
      python_name: napari_clamp.viewer.contributions:car
    - id: napari-clamp.chart
      title: Simulate the resolution chart
      python_name: napari_clamp.viewer.contributions:chart
    - id: napari-clamp.shaky
      title: Simulate the toy train on a shaky bench
      python_name: napari_clamp.viewer.contributions:shaky
  widgets:
    - command: napari-clamp.dock
      display_name: CLAMP
    - command: napari-clamp.compare
      display_name: CLAMP Compare
    - command: napari-clamp.simulate
      display_name: CLAMP Simulate
  readers:
    - command: napari-clamp.read_result
      filename_patterns: ["*.clamp", "*.clamp.h5"]
      accepts_directories: false
  sample_data:
    - {command: napari-clamp.train, key: train, display_name: Toy train (simulated)}
    - {command: napari-clamp.nut, key: nut, display_name: Hex nut (simulated)}
    - {command: napari-clamp.car, key: car, display_name: Toy car (simulated)}
    - {command: napari-clamp.chart, key: chart, display_name: Resolution chart (simulated)}
    - {command: napari-clamp.shaky, key: shaky, display_name: Toy train on a shaky bench (simulated)}
