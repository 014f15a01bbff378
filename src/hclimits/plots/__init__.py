"""Pictures of results. They tell things apart by shape and shade, so greyscale loses nothing."""
