"""From a file to counts: tables -> layout -> roles -> series, with cells as their vocabulary."""
