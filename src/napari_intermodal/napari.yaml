name: napari-intermodal
display_name: Intermodal
categories: [Image Processing, Segmentation, Transformations]
contributions:
  commands:
    - id: napari-intermodal.register
      title: Register
      python_name: napari_intermodal.plugin.register.widget:Register
    - id: napari-intermodal.sample_section
      title: Open the stained section and its fluorescence
      python_name: napari_intermodal.plugin.samples:section
    - id: napari-intermodal.sample_ellipses
      title: Open the cells in two modalities
      python_name: napari_intermodal.plugin.samples:ellipses
    - id: napari-intermodal.sample_scan
      title: Open the scan of three tissues
      python_name: napari_intermodal.plugin.samples:scan
  widgets:
    - command: napari-intermodal.register
      display_name: Register
  menus:
    napari/layers/register:
      - command: napari-intermodal.register
  sample_data:
    - command: napari-intermodal.sample_section
      key: section
      display_name: Stained section and fluorescence
    - command: napari-intermodal.sample_ellipses
      key: ellipses
      display_name: Cells in two modalities
    - command: napari-intermodal.sample_scan
      key: scan
      display_name: Scan of three tissues (3D)
