# How one of a node's inputs is doing.

# The name before remapping, such as `points`, and the topic that it stands for.
string name
string topic
string frame
float32 rate_hz
uint32 received
# Received, but pushed out of the queue before their turn came.
uint32 dropped
