name: napari-intermodal
display_name: Intermodal
categories: [Registration, Segmentation, Transformations, Measurement, Image Processing, IO]
contributions:
  commands:
    - id: napari-intermodal.register
      title: Register
      python_name: napari_intermodal.plugin.register.widget:Register
    - id: napari-intermodal.classify
      title: Classify
      python_name: napari_intermodal.plugin.classify.widget:Classify
    - id: napari-intermodal.channels
      title: Align channels
      python_name: napari_intermodal.plugin.channels:AlignChannels
    - id: napari-intermodal.read
      title: Read an image with its spacing and channels
      python_name: napari_intermodal.plugin.files:get_reader
    - id: napari-intermodal.write
      title: Write images or labels with their spacing
      python_name: napari_intermodal.plugin.files:write_layers
    - id: napari-intermodal.segment
      title: Segment by atlas
      python_name: napari_intermodal.plugin.segment.widget:SegmentByAtlas
    - id: napari-intermodal.sample_atlas
      title: Open the brain section and its atlas
      python_name: napari_intermodal.plugin.samples:atlas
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
    - command: napari-intermodal.classify
      display_name: Classify
    - command: napari-intermodal.segment
      display_name: Segment by atlas
    - command: napari-intermodal.channels
      display_name: Align channels
  readers:
    - command: napari-intermodal.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.svs", "*.ndpi", "*.scn", "*.qptiff", "*.lsm", "*.stk",
         "*.bif", "*.ome", "*.ome.xml", "*.nii", "*.nii.gz", "*.zarr", "*.czi", "*.nd2", "*.lif", "*.ims",
         "*.mrc", "*.mrcs", "*.map", "*.ccp4", "*.rec", "*.st", "*.ali", "*.mrc.gz", "*.map.gz", "*.dm3", "*.dm4",
         "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.dcm", "*.dicom", "*.ima"]
  # napari's own writers must stay the default. So these leave plain .tif alone, and name a second kind of
  # layer that they have no use for: npe2 ranks writers by their number of kinds, and ties by chance.
  writers:
    - command: napari-intermodal.write
      display_name: Image with spacing
      layer_types: [image+, "surface?"]
      filename_extensions: [.ome.tif, .ome.tiff, .zarr, .nii, .nii.gz]
    - command: napari-intermodal.write
      display_name: Labels with spacing
      layer_types: [labels, "surface?"]
      filename_extensions: [.ome.tif, .ome.tiff, .zarr, .nii, .nii.gz]
  menus:
    napari/layers/segment:
      - command: napari-intermodal.segment
    napari/layers/classify:
      - command: napari-intermodal.classify
    napari/layers/register:
      - command: napari-intermodal.register
      - command: napari-intermodal.channels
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
    - command: napari-intermodal.sample_atlas
      key: atlas
      display_name: Brain section and atlas
