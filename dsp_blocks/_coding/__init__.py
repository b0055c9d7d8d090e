"""5G NR channel coding (3GPP TS 38.212), and the blocks that carry packets and files with it."""
