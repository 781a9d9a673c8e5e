"""Small files of every format that we parse ourselves, damaged at random and read under caps."""
