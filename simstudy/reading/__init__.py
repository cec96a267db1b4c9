"""What the cells of a user's table mean. `simstudy.frames` builds on this to make numbers of them.

`table` finds columns and picks rows. `codebook` holds what a file says about its columns, such as value labels.
`answers` tells answers from codes for no answer. `arms`, `dates` and `lists` each recognize one kind of column.
"""
