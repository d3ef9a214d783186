"""Reading files of counts: tables -> layout -> roles -> reading, with cells as their vocabulary."""
