"""A camera at 10 Hz and a detector that knows nothing of wattpace. It prints the diagnostics that it hears."""

import json
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import Image
from std_msgs.msg import String

WORK_S = 0.04
stamped = sys.argv[1] == "stamped"
rclpy.init()
node = rclpy.create_node("robot")
camera = node.create_publisher(Image, "/camera/image", 1)
results = node.create_publisher(Image if stamped else String, "/detections", 1)


def shoot():
    image = Image(width=64, height=48, step=64, encoding="mono8", data=bytes(64 * 48))
    image.header.stamp = node.get_clock().now().to_msg()
    camera.publish(image)


def detect(image):
    time.sleep(WORK_S)
    results.publish(Image(header=image.header) if stamped else String(data="a car"))


def show(message):
    told = {own.name: {"text": own.message} | {pair.key: pair.value for pair in own.values} for own in message.status}
    print(json.dumps(told), flush=True)


node.create_timer(0.1, shoot)
node.create_subscription(Image, "/camera/image", detect, 1)
node.create_subscription(DiagnosticArray, "/diagnostics", show, 1)
rclpy.spin(node)
