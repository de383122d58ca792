#
# Run it with `ns FILE`. It prints a line of JSON for each metric: its `value` here, and that at `full_scale`.
remove-all-packet-headers
add-packet-header Flags IP TCP RTP
Queue set limit_ 1000000000
set ns [new Simulator]
set scheduler [$ns set scheduler_]
# A prime, so that the samples of the queues keep out of step with the traffic.
set samples 5003
set links {}

proc now {} { $::scheduler cmd now }
proc at {time args} { $::scheduler cmd at [expr {max($time, [now])}] $args }
proc apply_settings {object settings} { foreach {key value} $settings { $object set $key $value } }

proc prepare {seed warmup duration} {
    $::defaultRNG seed $seed
    set ::warmup [expr {double($warmup)}]
    set ::duration [expr {double($duration)}]
}

proc router {number} {
    if {![info exists ::routers($number)]} { set ::routers($number) [$::ns node] }
    return $::routers($number)
}

proc link {name from to capacity delay cost kind settings} {
    set ends [list [router $from] [router $to]]
    $::ns simplex-link {*}$ends $capacity $delay $kind
    $::ns cost {*}$ends $cost
    set link [$::ns link {*}$ends]
    apply_settings [$link queue] $settings
    set monitor [new QueueMonitor]
    $link attach-monitors [new SnoopQueue/In] [new SnoopQueue/Out] [new SnoopQueue/Drop] $monitor
    $monitor set-delay-samples [new Samples]
    lappend ::links $name $capacity $monitor
}

proc hosts {pair from to capacity delay} {
    foreach side {0 1} number [list $from $to] {
        set ::host($pair,$side) [$::ns node]
        $::ns duplex-link $::host($pair,$side) [router $number] $capacity $delay DropTail
    }
}

proc tcp {choice mss sender settings sink options} {
    set ::choices($choice) [list $sender $settings $sink $options]
    set ::mss($choice) $mss
    # A new object otherwise searches its ancestors for each default, which is slow.
    foreach class [list $sender $sink] {
        foreach parent [$class info heritage] {
            foreach key [$parent info vars] {
                if {[catch {$class set $key}]} { catch {$class set $key [$parent set $key]} }
            }
        }
    }
}

proc connect {pair side sender receiver} {
    $::host($pair,$side) attach $sender
    $::host($pair,[expr {1 - $side}]) attach $receiver
    $::ns connect $sender $receiver
}

proc connection {pair side choice {extra {}}} {
    lassign $::choices($choice) sender settings sink options
    set sender [new $sender]
    set sink [new $sink]
    apply_settings $sender [concat $settings $extra]
    apply_settings $sink $options
    connect $pair $side $sender $sink
    $sender cmd reset
    return $sender
}

# Each kind of flow begins with its number and its pair of hosts.
proc transfer {flow pair choice there back} {
    set sender [connection $pair 0 $choice]
    set ::sequel($sender) [expr {$back ? [list respond $flow $pair $choice $back] : [list complete $flow]}]
    $sender cmd advanceby $there
}

proc respond {flow pair choice segments} {
    set sender [connection $pair 1 $choice {syn_ 0 delay_growth_ 0}]
    set ::sequel($sender) [list complete $flow]
    $sender cmd advanceby $segments
}

Agent/TCP instproc done {} {
    if {[info exists ::sequel($self)]} {
        at [now] {*}$::sequel($self)
        unset ::sequel($self)
    }
}

proc complete {flow} {
    set ::ends($flow) [now]
    set ::completed($flow) 1
}

proc endless {flow pair choice stop} {
    set sender [connection $pair 0 $choice]
    $sender cmd send -1
    set ::ends($flow) $stop
    if {$stop > $::warmup} { at $::warmup begin_counting $flow $sender }
    at $stop stop $flow $sender $choice
}

proc begin_counting {flow sender} { set ::counted($flow) [list [now] [expr {max(0, [$sender set ack_])}]] }

proc stop {flow sender choice} {
    $sender set seqno_ [expr {[$sender set maxseq_] + 1}]
    if {![info exists ::counted($flow)]} return
    lassign $::counted($flow) since before
    if {[now] > $since} {
        set ::rates($flow) [expr {8.0 * $::mss($choice) * (max(0, [$sender set ack_]) - $before) / ([now] - $since)}]
    }
}

proc datagrams {flow pair there back} {
    set ::ends($flow) [now]
    foreach side {0 1} stream [list $there $back] {
        lassign $stream packets size rate
        if {$packets == 0} continue
        set sender [new Agent/UDP]
        $sender set packetSize_ $size
        connect $pair $side $sender [new Agent/Null]
        set source [new Application/Traffic/CBR]
        apply_settings $source [list packetSize_ $size rate_ $rate maxpkts_ $packets]
        $source attach-agent $sender
        $source start
        set ::ends($flow) [expr {max($::ends($flow), [now] + 8.0 * $packets * $size / $rate)}]
    }
}

proc start {flow} {
    set rest [lassign [lindex $::flows $flow] time group pair kind]
    $kind $flow $pair {*}$rest
    schedule [incr flow]
}

proc schedule {flow} {
    if {$flow < [llength $::flows]} { at [lindex $::flows $flow 0] start $flow }
}

# The count of bytes would overflow in a long run, so it is emptied each time.
proc sample {count} {
    foreach {name capacity monitor} $::links {
        if {$count == 0} {
            apply_settings $monitor {parrivals_ 0 pdrops_ 0}
            [$monitor get-delay-samples] reset
        } else {
            incr ::bytes($monitor) [$monitor set bdepartures_]
            lappend ::lengths($monitor) [$monitor set pkts_]
        }
        $monitor set bdepartures_ 0
    }
    if {$count < $::samples} {
        at [expr {$::warmup + ($::duration - $::warmup) * ($count + 1) / $::samples}] sample [incr count]
    } else {
        at [now] finish
    }
}

proc show {scope name metric value} {
    set full [expr {[info exists ::factor($metric)] ? $value * $::factor($metric) : "null"}]
    puts "\{\"scope\": \"$scope\", \"name\": $name, \"metric\": \"$metric\", \"value\": $value, \"full_scale\": $full\}"
}

proc mean {values} { expr {[tcl::mathop::+ {*}$values] / double([llength $values])} }

proc show_spread {scope name metric values} {
    show $scope $name ${metric}_mean [mean $values]
    set values [lsort -real $values]
    foreach percent {50 90 99} {
        show $scope $name ${metric}_p$percent [lindex $values [expr {($percent * [llength $values] + 99) / 100 - 1}]]
    }
}

# Of one group or, with a negative number, of all.
proc show_flows {scope name wanted} {
    lassign {0.0 0 {} {} -1} active unfinished times rates flow
    foreach row $::flows {
        incr flow
        lassign $row start group pair kind
        if {$wanted >= 0 && $group != $wanted} continue
        set end [expr {[info exists ::ends($flow)] ? min($::ends($flow), $::duration) : $::duration}]
        set active [expr {$active + max(0, $end - max($start, $::warmup))}]
        if {[info exists ::rates($flow)]} { lappend rates $::rates($flow) }
        if {$kind ne "transfer" || $start < $::warmup} continue
        if {[info exists ::completed($flow)]} { lappend times [expr {$end - $start}] } else { incr unfinished }
    }
    show $scope $name active_flows_mean [expr {$active / ($::duration - $::warmup)}]
    show $scope $name flows_completed [llength $times]
    show $scope $name flows_unfinished $unfinished
    if {[llength $times]} { show_spread $scope $name fct $times }
    if {[llength $rates]} { show $scope $name flow_throughput_mean [mean $rates] }
}

proc finish {} {
    foreach {name capacity monitor} $::links {
        set waits [$monitor get-delay-samples]
        show link $name utilization [expr {8.0 * $::bytes($monitor) / $capacity / ($::duration - $::warmup)}]
        show link $name drop_rate [expr {[$monitor set pdrops_] / max(1.0, double([$monitor set parrivals_]))}]
        show link $name queue_delay_mean [expr {[$waits cnt] ? [$waits mean] : 0}]
        show_spread link $name queue $::lengths($monitor)
    }
    foreach group [lsort -integer [array names ::groups]] { show_flows group $::groups($group) $group }
    show_flows all {"all"} -1
    exit 0
}

# The network goes here.

schedule 0
at $warmup sample 0
$ns run
