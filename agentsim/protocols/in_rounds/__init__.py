"""The protocols on the transport for rounds.

What each message of a protocol carries follows from the graph, so its hops are played out for the whole network at
once, with no agent woken in between. Answers, sizes and times are those of the protocol's own module.
"""
