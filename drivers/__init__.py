"""A board's clocks and sensors, through sysfs. Hertz, watts and degrees Celsius above this package."""
