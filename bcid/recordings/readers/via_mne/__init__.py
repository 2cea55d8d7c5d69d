"""The formats that MNE reads for bcid, and what bcid adds or corrects for some of them."""
