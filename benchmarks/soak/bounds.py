"""The times, in seconds, that the scenario and the observer share. The soak's page has each."""

START_LIFE = 5.0  # a start's `expires`
WRITE = 6.0  # the longest `command_timeout` of any family
IN_FLIGHT = 2.0  # a word that has left can't be called back
REACT = 4.0  # for the bridge to withdraw a run command from a drive that it is in touch with
STOP = 8.0  # in touch for so long, a drive must have taken its stop
STALE = 8.0  # the oldest that a value shown as live may be
SIGNAL_AGE = 30.0  # more for a signal, which is read in turn: `stale_after`
ANSWER = 20.0  # the longest wait for a result
UNSAVED = 3.0  # before a kill, in which a record may be lost with the process
COME_BACK = 90.0  # for a process, or for all drives at once
CLOCK_STEP = 3600
