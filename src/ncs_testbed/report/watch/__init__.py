"""The page that shows a run as it goes, or plays a recorded one."""
