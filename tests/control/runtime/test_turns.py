import asyncio
import itertools
import threading

from cac_controller.control.runtime.threads import ThreadPool


def endless(steps):
    for step in itertools.count():
        steps.append(step)
        yield


def test_long_work_lets_others_in_and_stops_when_its_caller_has_gone():
    async def scenario():
        threads, steps = ThreadPool("test", 1, per_lane=1), []
        long = [asyncio.create_task(threads.run_stepwise("one", endless(steps))) for _ in range(2)]
        await asyncio.sleep(0)
        assert await threads.run("one", lambda: "served") == "served"
        for task in long:
            task.cancel()
        before = await threads.run("one", len, steps)
        assert await threads.run("one", len, steps) == before > 0

    asyncio.run(scenario())


def test_a_lane_never_gets_all_threads():
    async def scenario():
        threads, released = ThreadPool("test", 2, per_lane=1), threading.Event()
        crowd = [asyncio.create_task(threads.run("crowd", released.wait, 60)) for _ in range(9)]
        await asyncio.sleep(0)
        await threads.run("quiet", released.set)
        assert all(await asyncio.gather(*crowd))

    asyncio.run(scenario())


def test_a_function_learns_that_its_caller_has_gone():
    async def scenario():
        threads, began = ThreadPool("test", 1, per_lane=1), threading.Event()

        def spin(gone):
            began.set()
            while not gone():
                pass

        task = asyncio.create_task(threads.run_while_wanted("", spin))
        await asyncio.to_thread(began.wait)
        task.cancel()
        assert await asyncio.wait_for(threads.run("", lambda: "free"), 60) == "free"

    asyncio.run(scenario())
