"""Every number that was chosen rather than derived, with its unit and its reason.

Amounts are in events, where a stream's `unit` is one event. A "sum" is one cell of a level of the pyramid. Sizes of
arrays, which are part of the stored format, are in state.py.
"""

DAY = 86400.0
SURE_SCORE = 3.0  # In standard errors: a margin for noise, where no alarm rests on it alone.
LEAST_RATE = 0.1  # In events a bin. A lower rate is taken to be as noisy as this one.
STRAY_EVENTS = 3.0  # So few say nothing of a rate.
MOVED_SHARE = 1 / 3  # A rate that differs by this share of a change is another rate.

# The budget.
DEFAULT_BUDGET_BINS = 1e7  # About four months of 1 s bins.
DEFAULT_BUDGET_SECONDS = 548 * DAY  # Wide bins would otherwise ask for centuries, and hear nothing.
LEAST_BUDGET_BINS = 1000.0  # A year of daily bins is too few to tell chance from change.
CHANCES_A_BIN = 3.5  # Normal scores a bin that all tests together amount to, as measured on Poisson noise.

# Warming up, and gaps.
FIRST_WATCH_BINS = 12  # Fewer say too little of the noise.
LEAST_SUMS = 16  # A coarse level with fewer knows less than the one below it.
READY_BINS = 32.0  # With `READY_EVENTS`, enough of a past to catch a doubling.
READY_EVENTS = 2000.0  # Divided by the dispersion.
READY_ANYWAY_BINS = 32.0  # With a whole day: a stream this thin will not get sharper by waiting.
BRIDGED_BINS = 64.0  # An unknown gap up to this long is filled with copies. After a longer one the trend restarts.
GAP_SUMS = 16.0  # A level's usual rate still holds after a gap of this many of its sums.
HICCUP_SECONDS = 2.0  # One empty bin this short is a sender missing a beat,
HICCUP_EVENTS = 15.0  # on a stream with at least this many events a bin.
CATCH_UP_RATIO, CATCH_UP_BINS = 1.5, 8.0  # The next holds its events if it is this many times the mean of so many.
YOUNG_BINS = 300.0  # So early, a burst out of nothing is most likely a sender that reports now and then,
YOUNG_HOLD_BINS = 4.0  # unless it lasts longer than this.

# The unit of amounts that are not whole, or are steadier than Poisson.
UNIT_DISPERSION = 1.5  # The unit is set so that the dispersion is this: above 1, so that it is never taken on trust.
UNIT_SLACK = 2.5  # A ratio. Within it, or later its square, the unit stays: a change upsets what was learnt.
CONSTANT_NOISE = 0.005  # A share of the level: the noise granted to values that never vary.
STEADY_DISPERSION = 0.15  # Whole counts below this are steadier than chance can make Poisson counts,
STEADY_SECONDS = 10.0  # and in bins at least this wide, a sender's timing cannot upset that.
FILLED_SHARE = 0.75  # With events in fewer of its bins, a stream is sparse, and its noise cannot be read off them.

# The noise.
EPOCH_BINS = 2048  # How often conclusions are redrawn, once a stream is no longer young.
SAMPLE_SUMS = 16  # Windows overlap, so one in this many tells all that there is to know of the spread.
SPREAD_SAMPLES = 32  # How many such samples are remembered.
SPREAD_LIMIT = 4.0  # A sample counts for at most this many times the dispersion, so that a fault teaches little.
TAIL_SUMS = 1 << 16  # How many sums the tallies of high scores remember.
TAIL_POWER = 1.5  # A tail that is heavy where it can be seen is likely heavier still beyond.
TAIL_DOUBT, TAIL_LEAST_SCORES = 1.5, 4.0  # A tally must pass chance by so many standard errors, and so many scores.
LEANING_SUMS = 200.0  # A level that has seen fewer sums than this leans on the level below.
POISSON_SLACK = 0.25  # How far above 1 the dispersion may be before Poisson noise is doubted.
TRUSTED = 0.5  # The trust, from 0 to 1, above which the noise counts as plain.
ROUGH_DISPERSION = 4.0  # Noise with more is far from plain.
WANDER_GROWTH = 1.1  # A spread that grows by more than this over two levels means that the rate wanders,
WANDER_CAUTION = 0.1  # which raises the threshold by this share,
WANDER_YOUNG_CAUTION, WANDER_YOUNG_SUMS = 0.3, 1000.0  # and by this much more until a level has had so many sums.
WANDER_SPAN = 0.3  # The further growth at which those shares apply in full.
EASE_A_LEVEL = 1 / 30  # Coarse levels test rarely, so on plain noise each may lower its squared threshold by this.
EASED_LEVELS = 6.0  # Up to this level.
TRUSTED_WINDOWS, TRUSTED_FREEDOM = 3.0, 64.0  # A plain past is worth so many more windows and degrees of freedom.

# The test for steps.
RICHEST_COST = 48.0  # In variances: the price of all of a trend's degrees, which is 4 each in a full window.
GLANCE_SCORE = 2.2  # A window that cannot score this can neither alarm nor teach.
GLANCE_DISPERSION = 0.8  # A glance takes the noise as this share of what was learnt, so as to err upward.
USUAL_EVIDENCE = 30.0  # A squared threshold, for which the allowance for an estimated variance is worked out.
SPARSE_EVENTS = 10.0  # With a cell of fewer, every shape is judged by likelihood, which is slower.
KEPT_EVIDENCE = 0.8  # The share of the squared threshold that a close look must confirm.
CLEAR_LEAD = 5.0  # In variances: how far a step must beat gradual shapes to be one,
CLEAR_LOSS = 8.0  # and lose to them to be given up.
GRADUAL_BINS = 7.0  # A logistic rise of this scale takes 30 bins from a tenth to nine tenths: no longer a step.
DECAY_COST = 3.0  # In variances: a sharp step that stays is the plainest account, so one that fades must earn it,
CLIMB_COST = 8.0  # and so must one that takes several bins.
RANGE_TAIL = 0.06  # The chance left out at each end of `time_range`.
NEARBY_SHARE = 0.5  # The share of a step that the nearby cells alone must show.
NEARBY_SCORE, NEARBY_BINS = 2.5, 32.0  # Or they agree within so many standard errors. They reach back at least so far.
RETURN_SHARE = 0.6  # A step is a return if it lands this near, as a share of itself, to a level of shortly before.
RETURN_BINS = 16.0  # That level is the mean of at least so many.
RETURN_SECONDS = 4 * 3600.0  # That level is no older than this, or any fall would return to some night.
SEEN_SHARE = 0.25  # The share of a step that must show against what the past alone expected.
TURN_RATIO, TURN_LOOKS = 3.0, 4.0  # It is none if the rate then fell back this much faster than in so many like spans.

# The strongest change in a whole series.
VAGUEST_BINS = 32.0  # A step gains from having many possible places, up to so many.
MISFIT_RATIO = 1.4  # Residuals with more than this times the noise's variance mean that the trend does not fit.
LEAD_WEIGHT = 1.5  # A step's evidence is at most about this many times its lead over gradual shapes.

# The test for large changes. Its scores are in spreads of the earlier sums.
LARGE_SUMS = 60  # The earlier sums whose median is the usual rate,
LARGE_GAP_SUMS = 4  # leaving out the newest, which the change may have reached.
PATCH_SUMS = 12.0  # A longer patch among them would narrow their quartiles.
LARGE_SECONDS = 600.0  # The widest sums that it tests. Wider ones would take the daily curve for a change.
LARGE_LEAST_LEVELS = 2.0  # However wide the bins are.
LARGE_RATIO = 1.3  # The least change, as a ratio, in sums of up to a minute or one bin,
LARGE_SLOW_RATIO = 2.0  # and in wider ones, which ordinary trends move further.
LARGE_FINE_SECONDS = 60.0
LARGE_SCORE = 2.1  # Its least threshold, over that of the test for steps: a spread from 60 sums is a rough guess.
LARGE_PLAIN_SCORE = 1.3  # The same, where the noise is known to be plain Poisson.
LARGE_PLAIN_SUMS = 10.0  # There a level needs only so many sums, as their spread is known beforehand.
LARGE_FALL_WEIGHT = 1.25  # Falls count for this much: heavy tails point upward, and a rate can fall only so far.
LARGE_ALIKE_SHARE = 0.7  # If two earlier sums went this share of the way, the newest is nothing new.
LARGE_FREEDOM = 4.0  # Degrees of freedom granted to each earlier sum, in allowing for a spread taken from few.
LARGE_CLUMP = 2.0  # In clumps of events: added to both sides of a fall's ratio, as a last clump says little.
VAST_RATIO, VAST_HELD_RATIO = 2.5, 1.6  # A ramp that has gone this far, and was this far in the sums just before,
VAST_SUMS, VAST_SCORE = 3.0, 1.0  # so many in all, needs only this score: noise is seldom so far out for so long.
VAST_PAST = 3.0  # That is, after a past of this many times its length: a shorter one may be part of a wave.
FLOOR_SWINGS = 3.0  # Sums that go between their quartiles this often have shown their floor.
FLOOR_SCORE = 2.3  # In standard deviations: how far down that floor is taken to lie.
FLOOR_DEPTHS = 4.0  # A fall counts for at most this many times as deep, as a floor may lie high by chance.
SWING_SHARE, SWING_PACE = 0.5, 2.5  # A swing is this share of a ramp's size in this many times its length.
SWINGS, SWING_REACH = 0.25, 64.0  # A stream that swings for this share of so many quarter lengths is doing so again.
SUDDEN_SHARE = 0.6  # A change with this share of itself in the newest sum began there.
RAMP_FOOT, JUMP_FOOT = 0.1, 0.3  # A change has begun once it has gone this share of its way.
GRADUAL_SHARE = 0.6  # It is gradual if its first half is surely below this share of its size.
BEFORE_EVENTS = 30.0  # The rate before it is taken from at least so many.
EXCURSION_SCORE = 3.0  # A run of scores above this is one excursion, of which the peak is remembered.
EXCURSION_LONGEST_SUMS = 20.0  # A longer one is a change rather than noise, and must not dull the test.
EXCURSION_SUMS = 4096.0  # How many sums that memory spans.
EXCURSION_POWER = 0.15  # A peak that comes n times more rarely is n to this power times higher.

# The test for silence.
SHORTEST_RUN, LONGEST_RUN = 3, 32  # In empty sums. Other lengths are other levels' to test.
MISSED_EVENTS = 6.0  # Silence is news once the trend would have sent this many events, or clumps of them.
FADE_EVENTS = 60.0  # The events before a silence that show whether the stream was fading.
FADE_DOUBT = 4.0  # If it was, so many times more events must be missed.
FADE_SHARE = 0.2  # It was, if the last third of their time held less than this share of them.
FADE_WEIGHT = 1.5  # A silence is at most this many times as surprising as the last few sums alone make it.
IDLE_SUMS = 48  # A level whose sums have been empty for this long has nothing left to test.

# The daily and weekly shape.
SLOT_SECONDS = 1800.0
KNEE = 20.0  # Slots' events go by their square root up to about the square of this, and by their logarithm beyond.
KNOWN_SHARE = 0.8  # A slot with less of its time known is not recorded.
LEVEL_SLOTS = 4.0  # The day's level needs so many.
SEASON_LEAST_NOISE = 1.2  # In a slot's Poisson deviations: the usual rate is an estimate too.
SEASON_SCORE = 1.3  # Its least threshold, over that of the test for steps.
SEASON_LARGE_SCORE, SEASON_LARGE_RATIO = 1.0, 2.0  # Its whole threshold, for a departure from a shape by this ratio.
SCALE_SHARE, SCALE_SCORE = 0.8, 1.28  # The usual surprise is taken from this quantile, which is this normal score.
SEASON_RATIO = 1.15  # The least departure from the shape, as a ratio,
SHAPELESS_RATIO = 2.0  # and from earlier days that have no shape to speak of.
SHAPE_STRENGTH = 2.0  # A stream has a shape if it varies this many times more than it surprises.
PRECEDENT = 1.5  # A surprise must be this many times the largest at its time of day in the last week.
SEASON_REST_CYCLES = 0.5  # One departure has many parts, so after one the test rests for this long.
LIKE_SHARE = 0.5  # An earlier day did the like of a change if it moved by this share of it,
STEEP_SHARE = 0.15  # and, for a quick change, turned by this share of its level within one slot.
BEYOND_RATIO = 1.4  # A quick rise that goes this many times as high as that day did is not its like.
SURPRISE_SHARE = 0.3  # A slow change is ordinary if the daily shape leaves less than this share of it unexplained.
LIKE_DAYS = 2.0  # So many earlier days make it ordinary. A week ago counts twice, unless it was a fault.
FORGET_RATIO = 4.0  # Once a rise of this ratio is accepted, earlier days say nothing of the stream.
LONGEST_LEARNT_FAULT_SECONDS = 1.5 * DAY  # The rest of a longer drop is not recorded: it would outvote usual days.
SEASON_EMPTY_DAYS = 8.0  # After so long without an event, slots are no longer recorded.

# Habits.
HABIT_RATIO = 2.0  # A change on schedule is still news if it is this many times the usual size,
HABIT_OVERRUN = 1.5  # or lasts this many times as long,
OVERRUN_BINS = 8.0  # plus this.
HABIT_MISSES = 8  # A habit outlives this many periods without its change: a weekend, or runs too small to see.
HABIT_SLACK = 0.005  # The share of its period by which a change may be early or late.
LEAST_SLACK_BINS, MOST_SLACK = 1.5, 0.1  # But at least so many bins, and at most this share.
HABIT_LEARNING = 0.25  # The weight of the newest run in a habit's size and length.
STAIR_SHARE = 0.75  # A lasting change that starts this share of itself from the last one's start is a further step.
DIP_SCORE, DIP_SHARE = 5.0, 0.25  # A dip goes further if it leaves so many deviations less, or under this share.
WEEK_RUNS = 20.0  # After so many, a weekday without a run is a day off.
FLAPPING_SHARE = 0.25  # What takes more than this share of the time is no habit until it has gone on for a day.
JOB_RATIO = 2.0  # A short change on schedule of this ratio is followed as a job, even where the daily shape has it.
SURE_RUNS = 4.0  # A job that has run on time this often is missed when it does not,
PLAIN_JOB_SCORE = 10.0  # if it stands this many standard deviations above the other events.
ONE_MISS_SECONDS = 3600.0  # At this period one lost run is an alarm. At a shorter one it takes two.
RAN_SHARE = 1 / 3  # A job has run if this share of its events came.
MISSED_PERIODS = 1.25  # A missed run is not accepted before so many periods, so that the next has had its chance.
BEAT_SLACK = 0.15  # The share of its period by which a beat may stray.
BEAT_BINS = 4.0  # A shorter period is a whole number of bins, and its beats may not stray.
BEAT_MEMORY, BEAT_BLUR_KEPT = 8.0, 0.9  # The period follows so many beats. This share of its blur outlives each.
BEAT_MARGIN, BEAT_MOST_EVIDENCE = 4.0, 200.0  # In natural logarithms: needed beyond the budget's, and the most kept.
CROWD = 4.0  # This many blips off schedule are the stream's usual noise,
CROWD_BINS, CROWD_SECONDS = 8192.0, 3 * DAY  # within the shorter of these.
CROWD_LONGEST_BINS = 24.0  # A longer change is no blip, however often it comes.
CROWD_RATIO = 2.0  # Blips up to this many times the second largest of them are then no news,
CROWD_JUMP = 2.0  # unless they also go this many times as far as the second highest.
CROWD_KEPT = 0.98  # The share of those limits that outlives each further blip.
RESTLESS, RESTLESS_RATIO = 4.0, 2.0  # A rough stream that has moved so often in that time, by less than this ratio,
RESTLESS_MARGIN = 1.25  # may move by this many times the second largest of those moves.

# A change's course.
SLIGHT = 0.25  # A change below this share of the earlier rate is slight: a trend can soon hide it.
PLAIN_SCORE = 4.0  # In standard deviations of one bin. Above it a change's size is read off the counts, not fitted.
CLEAR_SCORE = 6.0  # A change is averaged over so many bins that it stands this many standard errors out.
REFIT_LEAST, REFIT_MOST = 0.25, 2.0  # A second fit is believed within these ratios to the size that was followed,
REFIT_BEFORE = 0.1  # if it also puts the earlier rate within this share, or within the jump.
HELD_SHARE = 0.7  # A change that rests at this share of its peak has that size.
RAMP_HELD_SHARE = 0.4  # The same for a ramp, whose furthest bin is mostly noise.
LATEST_SCORE = 2.0  # The last few bins are so many that a change stands this many standard errors out in them.
SLOPE_SCORE = 3.5  # In standard errors: a slope that is less sure is taken as none.
TREND_RATIO = 4.0  # Neither a trend nor the daily shape is followed further than this ratio.
SHAPE_CUSHION = 0.02  # A share of the earlier rate, added to both sides of a ratio that a quiet night would upset.
STRAY_SCORE = 2.5  # In standard errors: a trend has strayed by what it misses beyond this.
BEND_GROWTH = 4.5  # A parabola's miss ahead, over its bend in a past of six times that length.
SETTLING_BINS, LONGEST_SETTLING_BINS = 16.0, 4096.0  # A change settles after as long again as it took, within these.
CREEPING_SHARE = 0.125  # Of the earlier rate. A larger change may be the foot of a ramp, so it waits to settle
DOUBTED_ERROR = 0.1  # until further movement of this share of its size would show,
LEVEL_RATIO = 1.05  # and it has grown by less than this ratio,
DOUBTED_PAUSES = 3.0  # but at most this many times as long as usual.
PEAK_SCORE = 3.0  # In standard deviations: so much of an extreme may be noise, and is left out of `peak`.
MOVE_RATIO = 1.15  # A change has moved on when it is this many times what it was.
FURTHER_RATIO = 2.0  # A later sight of a jump that is this many times its size is a change of its own.
OUTGROWN_RATIO = 2.5  # So is any change that goes this many times as far as it had when it settled, on a log scale.
RAMP_BINS = 12.0  # One that moved on for longer than this is a ramp.
SHARP_BINS = 6.0  # A step that can be placed this finely is no part of a ramp.
BACK_SHARE = 0.25  # A rate within this share of what is expected,
BACK_SCORE = 2.0  # or within this many standard deviations of one bin, is back,
BACK_OF_CHANGE = 0.4  # if it is also nearer than this share of the change.
BACK_EVIDENCE = 14.0  # In natural logarithms: how sure a return must be.
BACK_EVENT_EVIDENCE = 5.0  # One event after a fall counts for no more.
HOLD_SHARE = 0.25  # A return must hold for this share of the change's length,
HOLD_BINS, HOLD_SECONDS = 3.0, 30.0  # at least so many bins, and need not for longer than so many seconds.
WIDE_HOLD_BINS = 2.0  # The least, in bins of 10 minutes or more.
BLIND_SHARE = 0.3  # A slight change is out of sight once the trend may have strayed by this share of it.
BLIND_LARGE_SHARE = 1.0  # The same, for any other change.
UNDONE_SHARE = 0.6  # A step back of this share of a change undoes it.
UNDONE_RATIO_SHARE = 0.8  # So does one of this share of its logarithm, after a long time,
UNDONE_BINS = 4.0  # if it took no more bins than this and has held for as many: a slow return begins with such a step.
OVERSHOOT_RATIO = 1.5  # A return that goes past the earlier rate by this ratio is a change of its own.
NOISE_BINS = 24.0  # A step that is over within this long is a lesson about the noise.
BARE_SCORE = 1.3  # It counts twice if its score was below this many thresholds.
GROWN_SCORE = 1.5  # On rough noise, a step that settles below this many is such a lesson too.
STRAY_BINS = 64.0  # A few events within this long of a silence's start, or of a stream's, may be strays.
COLLAPSE_SHARE = 0.75  # So may those after a fall of this share.
SEAMLESS_BINS = 24.0  # The trend carries on across a change this short. A longer patch may not meet it.
OFFSET_BINS = 48.0  # Such a patch takes its level from this many bins before it, and those after,
OFFSET_SCORE = 1.2  # if they lie within so many of one bin's standard deviations of the expectation.
ACCEPT_SECONDS, ACCEPT_RATIO = DAY, 1.5  # A change of this ratio is accepted after this long, and smaller ones sooner,
LEAST_ACCEPT_SECONDS, LEAST_ACCEPT_BINS = 600.0, 8.0  # but none before the longer of these.

# What a stream's status says.
RATE_EVENTS = 100.0  # The rate is taken over the shortest span with this many events.
HORIZON_BINS = 48  # `detectable_jump` is what the tests would find within this many bins,
DETECTABLE_MARGIN = 1.35  # times this: a jump at the threshold is caught half the time at best.
