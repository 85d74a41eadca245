name: napari-intermodal
display_name: Intermodal
