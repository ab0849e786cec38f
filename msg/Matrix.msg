# A matrix, row by row.

string name
uint32 columns
float64[] values
