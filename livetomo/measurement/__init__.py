"""The interface behind which every experiment stands, and the parts that all kinds share."""
