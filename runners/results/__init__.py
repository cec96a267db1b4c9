"""What work returns, and the formats that it is stored in. Nothing here simulates, prints or plots."""
