// How long the README's programs take to import what they need, against a Node that imports nothing.
