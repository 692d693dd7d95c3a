"""The papers that ship with twoscale."""
